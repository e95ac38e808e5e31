PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PINS := $(if $(LOWEST),$(VENV)/lowest.txt)
# CUDA 13 needs a driver that offers it, and a card of compute capability 7.5 or more.
CUDA := $(shell nvidia-smi 2>/dev/null | sed -n 's/.*CUDA [A-Z ]*Version: *\([0-9]*\).*/\1/p')
OLD_CARD = $(shell nvidia-smi --query-gpu=compute_cap --format=csv,noheader | awk '$$1 + 0 > 0 && $$1 < 7.5')
GPU := $(if $(filter-out 10 11,$(CUDA)),$(if $(filter 12,$(CUDA))$(OLD_CARD),cuda12,cuda))
COMMA := ,
DEVICES := .venv-accelerators
JAX = $$($(DEVICES)/bin/python -m pip show jaxlib | sed -n 's/^Version: //p')
PYTEST := $(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: figures test test-slow test-release test-optimised lint docs notebooks bench gpu-report accelerators

figures: $(VENV)/.core
	$(BIN)/risjax reproduce --out figures

test: $(VENV)/.dev
	$(PYTEST) -m "not slow and not release" $(ONLY)

test-slow: $(VENV)/.dev
	JAX_NUM_CPU_DEVICES=2 $(PYTEST) --dist loadgroup -m "mesh and not release"
	$(PYTEST) -m "slow and not mesh and not release" $(ONLY)

# What .ci/run has no time for. It must pass before a release.
test-release: $(VENV)/.dev
	JAX_NUM_CPU_DEVICES=2 $(PYTEST) --dist loadgroup -m "mesh and release"
	$(PYTEST) --dist load -m "release and not mesh and not optimised"
	XLA_FLAGS= $(PYTEST) --dist load -m "release and optimised"
	$(MAKE) test VENV=.venv-lowest LOWEST=1
	$(MAKE) accelerators gpu-report
	bash .ci/wheel --alone $(PYTHON)

# The other tests compile without optimisations, which users' programs have.
test-optimised: $(VENV)/.dev
	XLA_FLAGS= $(BIN)/pytest -q -m optimised tests/tracing/test_rays.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site

notebooks: $(VENV)/.dev
	$(BIN)/python tests/notebooks.py

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

# With the Python at hand if that has what it takes, since a card's machine may have no network.
gpu-report:
	@if [ ! -e $(BIN)/python ] && $(PYTHON) -c "import benchmarks.gpu_report.__main__, optax, jax; \
		assert not '$(GPU)' or jax.default_backend() != 'cpu'" 2>/dev/null; \
	then $(PYTHON) -m benchmarks.gpu_report; \
	else $(MAKE) -s $(VENV)/.core && $(BIN)/python -m benchmarks.gpu_report; fi

# Without a network, since the TPU's compiler would otherwise ask a cloud about its host.
accelerators: $(DEVICES)/.compilers
	unshare --map-root-user --net $(DEVICES)/bin/python -m benchmarks.accelerators $(ONLY)

# Not every package index offers the TPU's compiler. Without it, the report says what was left out.
$(DEVICES)/.compilers: pyproject.toml
	$(PYTHON) -m venv $(DEVICES)
	$(DEVICES)/bin/python -m pip install --quiet --editable .
	$(DEVICES)/bin/python -m pip install --quiet "nvidia-cuda-nvcc==13.*" "jax-cuda13-plugin==$(JAX)"
	-$(DEVICES)/bin/python -m pip install --quiet "jax[tpu]==$(JAX)"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(GPU:%=[%])"
	touch $@

# Every dependency at the lower bound that pyproject.toml states.
$(VENV)/lowest.txt: pyproject.toml | $(BIN)/python
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\(.*\)".*/\1==\2/p' $< > $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml $(PINS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PINS:%=--constraint %) --editable ".[$*$(GPU:%=$(COMMA)%)]"
	touch $@ $(VENV)/.core
