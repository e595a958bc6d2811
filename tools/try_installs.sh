#!/bin/sh
# Install the last commit from a wheel and from a git URL, outside the clone, and run the README's example with each.
set -eu
clone=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$clone" copy
python3 -m venv builder
builder/bin/pip wheel --quiet --no-deps --wheel-dir dist ./copy
python3 copy/examples/make_ratings.py

try() {
    python3 -m venv "$1"
    "$1/bin/pip" install --quiet "$2"
    "$1/bin/graphc" run ratings.csv --out "$1/results" --method nested --quiet
    "$1/bin/graphc" report "$1/results" --names titles.csv --quiet
    grep -q "Orbit of Mars" "$1/results/report.html"
}
(cd copy && make --silent run >/dev/null && grep -q "Orbit of Mars" example/communities/report.html)
try from-git "graphc-pipeline[report] @ git+file://localhost$work/copy"
rm -rf copy
try from-wheel "$(echo dist/*.whl)[report]"
diff --recursive from-git/results/labels from-wheel/results/labels
echo "make run worked in a fresh clone, and both installs gave the same labels."
