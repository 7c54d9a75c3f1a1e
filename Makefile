PYTHON ?= python3
VENV ?= .venv
WORKERS ?= auto
BIN := $(VENV)/bin

# Tests run one a core, so each keeps to one thread of linear algebra.
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1
# Arrow's own allocator holds on to much of what it has freed.
export ARROW_DEFAULT_MEMORY_POOL = system

# Graphs are built a tenth faster with no record of where each node was made, and the few that the
# tests compile run for less time than an optimiser or debugging symbols would take.
FOR_TESTS = PYTENSOR_FLAGS="traceback__limit=0,gcc__cxxflags=-O0 -g0"

.PHONY: demo test test-fast lint docs examples manual notebooks benchmark clean

demo: $(VENV)/.examples
	mkdir -p demo
	$(BIN)/python -c 'import pymc_simplex as pms; pms.datasets.load("olive_oil").to_csv("demo/olive_oil.csv", index=False)'
	$(BIN)/pymc-simplex fit demo/olive_oil.csv --model fd --parts stearic,linoleic --rest --seed 1 --out demo

test: $(VENV)/.test
	$(BIN)/python -m compileall -q src
	$(FOR_TESTS) $(BIN)/pytest -n $(WORKERS) --dist worksteal $(ARGS)

test-fast: $(VENV)/.test
	$(FOR_TESTS) $(BIN)/pytest -n $(WORKERS) --dist worksteal -m "not slow" $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

examples: $(VENV)/.dev
	$(FOR_TESTS) $(BIN)/pytest -n $(WORKERS) --dist worksteal tests/examples $(ARGS)

manual: $(VENV)/.test
	$(FOR_TESTS) $(BIN)/pytest -n $(WORKERS) --dist worksteal tests/examples -k "page or docstrings" $(ARGS)

notebooks: $(VENV)/.dev
	$(BIN)/python notebooks/execute.py

benchmark: $(VENV)/.examples
	$(BIN)/python benchmarks/run.py $(ARGS)

clean:
	rm -rf $(VENV) demo dist site

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

# One stamp for each extra in pyproject.toml. Without bytecode, importing PyMC takes 15 seconds.
# uv is quick, and pip knows a mirror that is set up for it.
$(VENV)/.%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -e '.[$*]' \
		|| $(BIN)/pip install --quiet --compile -e '.[$*]'
	touch $@
