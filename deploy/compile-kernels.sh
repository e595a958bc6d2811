#!/bin/sh
# Fill the kernel cache by running each path once. The default number of rows is enough to take the threaded paths too.
set -eu
rows=${1:-1500000}
graphc() { python -m graphc "$@"; }
examples=$(realpath "$(dirname "$0")/../examples")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
graphc generate "$rows" ratings.csv
echo '{"reviewerID": "A1", "asin": "B1", "overall": 5.0}' >reviews.json
graphc run ratings.csv reviews.json --out graph --effort low --quiet
graphc cluster graph --out paper --method paper --iterations 1 --trees dfs --quiet
graphc cluster graph --out lonely --effort low --iterations 1 --trees random --beta 0.9 --quiet
graphc cluster graph --out camps --effort low --iterations 1 --resolution 1 --max-clusters 2 --min-size 2 --quiet
graphc cluster graph --out shards --effort low --iterations 1 --shards 2 --quiet
graphc cluster graph --out warm --effort low --previous shards --quiet
graphc cluster graph --out nested --effort low --method nested --quiet
printf 'source,target,sign\na,b,1\nb,c,-1\nc,d,1\n' >pairs.csv
graphc run pairs.csv --constraints pairs.csv --out linked --quiet
graphc run reviews.json --out tiny --quiet
graphc validate tiny --rounds 1 --quiet
graphc describe tiny --quiet
graphc consensus tiny --iterations 1 --quiet
# Two nights, of which the second adds a file, on ratings that have communities within communities.
python "$examples/make_ratings.py" films
mkdir lake
for night in 1 2; do
    awk "NR == 1 || (NR > 31000) == $night - 1" films/ratings.csv >"lake/$night.csv"
    graphc run lake --out nights --previous nights --method nested --effort low --duplicates latest --quiet
done
graphc describe nights --quiet
