# Needs only Python 3.11 or later, and make. Everything is installed into .venv.
PYTHON ?= python3
OUT ?= $(if $(INPUT),out,example/out)
BIN := .venv/bin
export INPUT OUT
# Libraries are installed uncompiled, so that only the modules in use are compiled, and those once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-all test-bounds test-azure test-lowest lint kernels

run: .venv/report
	@test -n "$$INPUT" -o -e example/ratings.csv || $(BIN)/graphc generate 200000 example/ratings.csv
	$(BIN)/graphc run "$${INPUT:-example/ratings.csv}" --out "$$OUT" $(OPTIONS)
	$(BIN)/graphc report "$$OUT" --quiet

# The kernels' tests run a second time with bounds checks, beside the rest.
test: .venv/test
	$(MAKE) --jobs 2 --output-sync kernels lint test-all test-bounds

kernels: .venv/test
	PATH="$(abspath $(BIN)):$$PATH" sh deploy/compile-kernels.sh

# Kernels are compiled first, or each process would do it. Tests often wait for other processes, so three share two cores.
test-all: kernels
	$(BIN)/pytest --numprocesses 3 --dist worksteal -m "not slow"

test-slow: kernels
	$(BIN)/pytest -m slow

test-bounds: .venv/test
	NUMBA_BOUNDSCHECK=1 NUMBA_OPT=1 $(BIN)/pytest -p no:cacheprovider tests/core tests/ingestion/test_parsers.py \
		--deselect tests/ingestion/test_parsers.py::test_every_line_is_accounted_for

# Azurite needs Node.js and npm. Once it is installed, `make test` runs these tests too.
test-azure: .venv/test
	test -x .venv/node_modules/.bin/azurite-blob || npm install --silent --prefix .venv azurite@3
	$(BIN)/pytest tests/operations -k azure

# The lowest versions that pyproject.toml allows, in an environment of their own, on real jobs and every store.
test-lowest: .venv/test
	$(PYTHON) -m venv --clear .venv/lowest
	sed -n '/^dependencies/,/^delta/{/^delta/!p}' pyproject.toml | grep -o '[a-z0-9-]*>=[0-9.]*' | sed 's/>=/==/' >.venv/lowest/pins
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/pins ".[azure,gcs,http,report,s3]" pytest hypothesis
	EMULATOR_PYTHON=$(abspath $(BIN))/python .venv/lowest/bin/pytest tests/operations/test_stores.py tests/operations/test_web.py \
		tests/release/test_stored_folders.py tests/jobs/test_command.py

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The name of each stamp is the extra that it installs.
.venv/%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[$*]"
	touch $@
