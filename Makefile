PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PINS := $(if $(LOWEST),$(VENV)/lowest.txt)
PYTEST := $(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: figures test test-slow lint bench

figures: $(VENV)/.core
	$(BIN)/risjax reproduce --out figures

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.dev
	$(PYTEST) -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Every dependency at the lower bound that pyproject.toml states.
$(VENV)/lowest.txt: pyproject.toml | $(BIN)/python
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\(.*\)".*/\1==\2/p' $< > $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml $(PINS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PINS:%=--constraint %) --editable ".[$*]"
	touch $@
