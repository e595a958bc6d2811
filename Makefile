# Needs only Python 3.11 or later, and make. Everything is installed into .venv.
PYTHON ?= python3
OUT ?= $(if $(INPUT),out,example/out)
BIN := .venv/bin
export INPUT OUT

.PHONY: run test lint

run: .venv/report
	@test -n "$$INPUT" -o -e example/ratings.csv || $(BIN)/graphc generate 200000 example/ratings.csv
	$(BIN)/graphc run "$${INPUT:-example/ratings.csv}" --out "$$OUT" $(OPTIONS)
	$(BIN)/graphc report "$$OUT" --quiet

test: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest --numprocesses 2 --dist loadfile tests/core tests/ingestion/test_parsers.py

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The name of each stamp is the extra that it installs.
.venv/%: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@
