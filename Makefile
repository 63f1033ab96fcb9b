PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# pip compiles nothing, to save time, so Python must be free to cache what it does import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo lab test export docs bench

demo: $(VENV)/.base
	coreset-nb demo

lab: $(VENV)/.notebooks
	jupyter lab nbs

# Two workers run at once, and idle BLAS threads would spin on their cores.
test: export OPENBLAS_NUM_THREADS := 1
test: export OMP_NUM_THREADS := 1
test: $(VENV)/.all
	ruff check .
	mypy
	pytest -q tests/test_export.py
	MPLBACKEND=Agg nbdev-test nbs --n-workers 2
	pytest -q -n 2 --dist loadfile --no-loadscope-reorder --ignore tests/test_export.py

export: $(VENV)/.all
	nbdev-export

docs: $(VENV)/.all
	python docs/build.py

bench: $(VENV)/.bench
	python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: EXTRAS :=
$(VENV)/.notebooks: EXTRAS := [notebooks]
$(VENV)/.all: EXTRAS := [notebooks,dask,docs,dev]
$(VENV)/.bench: EXTRAS := [dask,dev,bench]
$(VENV)/.base $(VENV)/.notebooks $(VENV)/.all $(VENV)/.bench: settings.ini | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".$(EXTRAS)"
	touch $@
