# `make run ARGS="model=logit"` passes settings to train.py; `make test ARGS="-k leak"` to pytest.
# TORCH=cpu installs PyTorch without its 3 GB of CUDA, and TORCH=cuda12 for older GPUs and drivers.
# See docs/install.md.
PYTHON ?= python3
TORCH = pypi
BIN := .venv/bin
INSTALL = @$(PYTHON) scripts/install.py --torch $(TORCH)

.PHONY: run test quick lint docs install

run: .venv/.installed
	$(BIN)/python train.py $(or $(ARGS),model=lstm horizon=3)

test: .venv/.installed-dev
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 $(ARGS)

quick: .venv/.installed-dev
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 -m "not slow" $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed-docs
	$(BIN)/python -m zensical build --strict --clean

install:
	$(INSTALL)
	@touch .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(INSTALL)
	@touch $@

.venv/.installed-docs: pyproject.toml constraints.txt
	$(INSTALL) docs
	@touch $@ .venv/.installed

.venv/.installed-dev: pyproject.toml constraints.txt
	$(INSTALL) dev
	@touch $@ .venv/.installed
