PYTHON ?= python3
SEED ?= 1
BROKERS ?= 1
BIN := .venv/bin
PIP := $(BIN)/pip

.PHONY: demo test test-long seeds scenes drill install lint pins bench

demo: .venv/.runtime
	$(BIN)/welltally demo

test: lint
	@# The tests start hundreds of processes; under PYTHONDONTWRITEBYTECODE each would compile anew.
	$(BIN)/python -m compileall -q metering processors connectors dashboards pipeline
	$(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder -m 'not long'

test-long: .venv/.dev
	$(BIN)/pytest --numprocesses 2 -m long

seeds: .venv/.dev
	WELLTALLY_TEST_SEEDS=10 $(BIN)/pytest --numprocesses 2 $$(grep -rl --include='test_*.py' tests.seeds tests)

scenes: .venv/.dev
	SCENES=1000 $(BIN)/pytest --numprocesses 2 tests/processors/hard_flow

drill: .venv/.dev
	$(BIN)/python -m drill --seed $(SEED) --brokers $(BROKERS)

install: .venv/.dev

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev .cache/peers/.installed
	$(BIN)/python -m benchmarks $(ONLY)

.cache/peers/.installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .cache/peers
	.cache/peers/bin/pip install --quiet --requirement $<
	@touch $@

# Write the versions that are installed now to constraints.txt.
pins:
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "welltally needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ .venv/.runtime
