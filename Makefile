PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test test-faults lint schemas bench

demo: .venv/runs
	$(BIN)/margind demo

quick: .venv/tests
	$(BIN)/pytest -q tests/rules tests/pricing

test: .venv/tests
	$(BIN)/pytest -q -n 2 --ignore tests/service

test-faults: .venv/tests
	$(BIN)/pytest -q -n 3 tests/service

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/tests
	$(BIN)/python -m benchmarks

schemas: .venv/tests
	$(BIN)/python -m margind_schemas.export schemas

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "margind needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/runs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/runs
