# Needs only Python 3.11 or later, and make. Everything is installed into .venv.
PYTHON ?= python3
OUT ?= $(if $(INPUT),out,example/communities)
OPTIONS ?= $(if $(INPUT),,--method nested)
NAMES ?= $(if $(INPUT),,example/titles.csv)
BIN := .venv/bin
export INPUT OUT NAMES
# Libraries are installed uncompiled, so that only the modules in use are compiled, and those once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run check quick-tests test test-slow slow-tests test-bounds test-azure test-lowest test-install lint kernels docs reference rehearse

# The example is the tutorial's. With an INPUT of your own, OPTIONS go to the run, and NAMES is a file of titles.
run: .venv/report
	@test -n "$$INPUT" || $(BIN)/python examples/make_ratings.py example
	$(BIN)/graphc run "$${INPUT:-example/ratings.csv}" --out "$$OUT" $(OPTIONS)
	@test -n "$$INPUT" || $(BIN)/graphc validate "$$OUT" --quiet
	$(BIN)/graphc describe "$$OUT" $${NAMES:+--names "$$NAMES"} --quiet
	$(BIN)/graphc report "$$OUT" --quiet

# The quick tests run beside the linters.
check: .venv/test
	$(MAKE) --jobs 2 --output-sync lint quick-tests

quick-tests: .venv/test
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal -m "not end_to_end and not slow"

# Kernels are compiled first, or each process would do it. On a fresh clone the test tools are installed meanwhile.
test: .venv/report
	$(MAKE) --jobs 2 --output-sync kernels lint
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal -m "not slow"

# This reads the packages from the checkout, since pip may be installing them anew.
kernels: .venv/report
	PATH="$(abspath $(BIN)):$$PATH" PYTHONPATH="$(CURDIR):$(CURDIR)/ingestion:$(CURDIR)/pipeline:$(CURDIR)/jobs" \
		sh deploy/compile-kernels.sh 20000

test-slow: .venv/test kernels
	$(MAKE) --jobs 2 --output-sync slow-tests test-bounds

# These often wait for other processes, so three share two cores.
slow-tests: .venv/test
	$(BIN)/pytest --quiet --numprocesses 3 --dist worksteal --timeout 900 -m slow

# The kernels' tests run a second time, with bounds checks.
test-bounds: .venv/test
	NUMBA_BOUNDSCHECK=1 NUMBA_OPT=1 $(BIN)/pytest --quiet -p no:cacheprovider --timeout 900 -m "not end_to_end" \
		tests/core tests/ingestion/test_parsers.py

# Azurite needs Node.js and npm. Once it is installed, `make test-slow` runs these tests too.
test-azure: .venv/test
	test -x .venv/node_modules/.bin/azurite-blob || npm install --silent --prefix .venv azurite@3
	$(BIN)/pytest tests/operations -k azure

# The lowest versions that pyproject.toml allows, in an environment of their own, on real jobs and every store.
test-lowest: .venv/test
	$(PYTHON) -m venv --clear .venv/lowest
	sed -n '/^dependencies/,/^hf/{/^delta\|^iceberg/!p}' pyproject.toml | grep -o '[a-z0-9-]*>=[0-9.]*' | sed 's/>=/==/' >.venv/lowest/pins
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/pins ".[azure,gcs,hf,http,report,s3]" pytest pytest-timeout hypothesis
	EMULATOR_PYTHON=$(abspath $(BIN))/python .venv/lowest/bin/pytest tests/operations/test_stores.py tests/operations/test_web.py \
		tests/release/test_stored_folders.py tests/jobs/test_command.py

# Installs from a wheel and from a git URL, each into a new environment, and runs the README's example there.
test-install:
	sh tools/try_installs.sh

# Runs each recipe in deploy/ on its real system. It needs root; see deploy/README.md.
rehearse: .venv/test
	for recipe in machine image kubernetes slurm airflow; do \
		PATH="$(abspath $(BIN)):$$PATH" deploy/rehearsals/$$recipe.sh || exit; \
	done

docs: .venv/docs
	$(BIN)/mkdocs build

reference: .venv/report
	$(BIN)/python tools/write_reference.py

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# One pip at a time may write to .venv.
.venv/test: | .venv/report

# The name of each stamp is the extra that it installs.
.venv/%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[$*]"
	touch $@
