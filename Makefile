PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PINS := $(if $(LOWEST),$(VENV)/lowest.txt)
GPU := $(shell nvidia-smi >/dev/null 2>&1 && echo ,cuda)
DEVICES := .venv-accelerators
PYTEST := $(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: figures test test-slow lint bench accelerators

figures: $(VENV)/.core
	$(BIN)/risjax reproduce --out figures

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.dev
	$(PYTEST) -m slow $(ONLY)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

# Without a network, since the TPU's compiler would otherwise ask a cloud about its host.
accelerators: $(DEVICES)/.compilers
	unshare --map-root-user --net $(DEVICES)/bin/python -m benchmarks.accelerators $(ONLY)

$(DEVICES)/.compilers: pyproject.toml
	$(PYTHON) -m venv $(DEVICES)
	$(DEVICES)/bin/python -m pip install --quiet --editable ".[tpu]"
	$(DEVICES)/bin/python -m pip install --quiet "nvidia-cuda-nvcc==13.*" \
		"jax-cuda13-plugin==$$($(DEVICES)/bin/python -m pip show jaxlib | sed -n 's/^Version: //p')"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Every dependency at the lower bound that pyproject.toml states.
$(VENV)/lowest.txt: pyproject.toml | $(BIN)/python
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\(.*\)".*/\1==\2/p' $< > $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml $(PINS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PINS:%=--constraint %) --editable ".[$*$(GPU)]"
	touch $@
