# Every target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test,lint,peers,docs
TEST_FLAGS ?= -n auto --maxprocesses 4 --dist loadfile --cov
BIN := $(VENV)/bin

.PHONY: demo test lint docs benchmarks

demo: $(VENV)/.product
	$(BIN)/simpeg-safo demo --out demo-output --overwrite

# Several processes share the cores, and BLAS threads that wait for one would spin.
test: $(VENV)/.tools
	OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -q $(TEST_FLAGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.tools
	$(BIN)/python -m sphinx -q -W --keep-going docs docs/_build

# All of them take about two hours; ONLY="gravity.lp resistivity" picks some.
benchmarks: $(VENV)/.tools
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$(EXTRAS)]"
	touch $@ $(VENV)/.product
