# Each target makes the environment that it needs, at the versions in constraints.txt.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint notebooks test-notebooks test-cluster test-install bench

demo: $(VENV)/has-core
	$(BIN)/distcorr demo

test: $(VENV)/has-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict

# In a container the only user is often root. The server still listens on loopback only, behind its token.
notebooks: $(VENV)/has-jupyter
	$(BIN)/jupyter lab --ip 127.0.0.1 $(if $(filter 0,$(shell id -u)),--allow-root) notebooks

test-notebooks: $(VENV)/has-test
	$(BIN)/python -m pytest -m notebook

test-cluster: $(VENV)/has-test $(VENV)/has-test-cluster
	tests/cluster/install.sh
	$(BIN)/python -m pytest -m cluster

test-install: $(VENV)/has-test
	$(BIN)/python -m pytest -m install

bench: $(VENV)/has-bench .venv-financepy/has-financepy
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	@touch $@ $(VENV)/has-core

# FinancePy is under the GPL and pins old versions of NumPy and Numba, so it lives apart.
.venv-financepy/has-financepy:
	$(PYTHON) -m venv .venv-financepy
	.venv-financepy/bin/python -m pip install --quiet --disable-pip-version-check financepy==1.1.2
	@touch $@
