# Needs only Python 3.11 or later: `make demo PYTHON=python3.12` picks one.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet -c constraints.txt

# The libraries that benchmarks compare with stay out of the project's environment: FinancePy is GPL
# and pins NumPy. To use one that is installed elsewhere, set FINANCEPY_PYTHON or ORE_PYTHON.
PEERS := $(if $(FINANCEPY_PYTHON),,.venv-financepy/.peer) $(if $(ORE_PYTHON),,.venv-ore/.peer)

.PHONY: demo test test-slow test-portable test-versions lint docs outputs bench

demo: $(VENV)/.installed
	mkdir -p build
	$(BIN)/lijax calibrate examples/itraxx-2025-03-28.csv --rate 2.4% --out build/model.json
	$(BIN)/lijax risk build/model.json examples/book-2025.csv

# XLA reads its flags once a process, so the tests marked `plain`, which take none, run apart.
# pytest's status 5 says that it found no test, to which ARGS may bring one of the two but not both.
PYTEST := $(BIN)/python -m pytest -n 2 --dist worksteal
define both
	$(PYTEST) -m "$(1) and not plain" --quick-compile $(ARGS); first=$$?; \
	$(PYTEST) -m "$(1) and plain" $(ARGS); \
	case $$first$$? in 00 $(if $(ARGS),| 05 | 50)) ;; *) exit 1 ;; esac
endef

test: $(VENV)/.installed-dev
	$(call both,not slow)

test-slow: $(VENV)/.installed-dev
	$(call both,slow)

test-portable: $(VENV)/.installed-dev
	LIJAX_PORTABLE=1 $(PYTEST) --quick-compile tests/numerics/test_loop.py \
		tests/numerics/test_birth.py \
		tests/models/test_conformance.py -m "not slow" $(ARGS)

test-versions:
	$(PYTHON) .ci/versions.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python lijax
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build

# Runs the manual's examples, and writes what they print and draw into its pages and notebooks.
outputs: $(VENV)/.installed-dev
	$(BIN)/python -m tools.examples $(ARGS)

bench: $(VENV)/.installed-dev $(PEERS)
	$(BIN)/python -m benchmarks --write $(ARGS)

# The target is pip, which comes last, so that a failed attempt is not taken for an environment.
$(BIN)/pip .venv-financepy/bin/pip .venv-ore/bin/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("lijax needs Python 3.11 or later: name one, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv $(@:/bin/pip=)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e '.[docs]'
	touch $@

.venv-%/.peer: benchmarks/%.txt | .venv-%/bin/pip
	.venv-$*/bin/python -m pip install --quiet -r $<
	touch $@
