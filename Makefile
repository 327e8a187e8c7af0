# Needs only Python 3.11 or later: `make demo PYTHON=python3.12` picks one.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet -c constraints.txt

# FinancePy is GPL and pins NumPy, so it stays out of the project's environment. To use one that is
# installed elsewhere, set FINANCEPY_PYTHON to its interpreter.
FINANCEPY := .venv-financepy

.PHONY: demo test lint bench

demo: $(VENV)/.installed
	mkdir -p build
	$(BIN)/lijax calibrate examples/itraxx-2007-01-31.csv --rate 4.2% --out build/model.json
	$(BIN)/lijax price build/model.json examples/book.csv

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python lijax
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev $(if $(FINANCEPY_PYTHON),,$(FINANCEPY)/.installed)
	$(BIN)/python -m benchmarks --write $(ARGS)

# The target is pip, which comes last, so that a failed attempt is not taken for an environment.
$(BIN)/pip $(FINANCEPY)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("lijax needs Python 3.11 or later: name one, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv $(@:/bin/pip=)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[dev]'
	touch $@ $(VENV)/.installed

$(FINANCEPY)/.installed: benchmarks/financepy.txt | $(FINANCEPY)/bin/pip
	$(FINANCEPY)/bin/python -m pip install --quiet -r $<
	touch $@
