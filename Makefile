PYTHON ?= python3
VENV ?= .venv
PIP = $(VENV)/bin/python -m pip install --quiet --constraint constraints.txt
export PYBAMM_DISABLE_TELEMETRY = true
OLDEST ?= .venv-oldest
TESTS ?= -n 2

.PHONY: demo test test-oldest battery soak fuzz lint docs

demo: $(VENV)/.base
	$(VENV)/bin/sabba demo

test: $(VENV)/.dev
	$(VENV)/bin/python -m pytest -q -n 2

battery: $(VENV)/.battery
	$(VENV)/bin/python -m pytest -q -m battery tests/examples/test_battery_cell.py

# The tests on the oldest versions that pyproject.toml allows, torch and the tools aside.
test-oldest: $(OLDEST)/.test
	$(OLDEST)/bin/python -m pytest -q $(TESTS)

soak: $(VENV)/.dev
	$(VENV)/bin/python -m experiments.soak $(OPTIONS)

fuzz: $(VENV)/.dev
	$(VENV)/bin/python -m experiments.fuzz $(OPTIONS)

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

docs: $(VENV)/.docs
	$(VENV)/bin/mkdocs build --strict

$(VENV)/.base: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(PIP) --editable ".[dev]"
	touch $@

$(VENV)/.docs: $(VENV)/.base
	$(PIP) --editable ".[docs]"
	touch $@

$(VENV)/.battery: $(VENV)/.dev
	$(PIP) --editable ".[battery]"
	touch $@

$(OLDEST)/.test: pyproject.toml constraints.txt .ci/oldest.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) .ci/oldest.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --no-compile --constraint $(OLDEST)/constraints.txt --editable ".[test]"
	touch $@
