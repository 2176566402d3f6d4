PYTHON ?= python3
VENV ?= .venv
PIP = $(VENV)/bin/python -m pip install --quiet --constraint constraints.txt
export PYBAMM_DISABLE_TELEMETRY = true

.PHONY: demo test battery lint

demo: $(VENV)/.base
	$(VENV)/bin/sabba demo

test: $(VENV)/.dev
	$(VENV)/bin/python -m pytest -q -n 2

battery: $(VENV)/.battery
	$(VENV)/bin/python -m pytest -q -m battery tests/examples/test_battery_cell.py

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

$(VENV)/.base: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(PIP) --editable ".[dev]"
	touch $@

$(VENV)/.battery: $(VENV)/.dev
	$(PIP) --editable ".[battery]"
	touch $@
