PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist loadfile

# Most installed modules are never imported, so each is compiled when it first is, and then kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-all test-oldest lint clean

demo: $(VENV)/.base  ## Fit the Les Misérables network and print its groups
	$(BIN)/jwsbm demo

test: $(VENV)/.dev  ## Run the tests, the doctests and the quicker notebooks
	$(BIN)/python $(PYTEST) -m 'not slow'

test-all: $(VENV)/.dev  ## The same, with the slow tests
	$(BIN)/python $(PYTEST)

test-oldest: $(VENV)/.base  ## Run the tests with the lowest versions that the package claims
	$(BIN)/python -m pip install -q uv
	$(BIN)/uv venv -q --clear -p $(BIN)/python $(VENV)/oldest
	$(BIN)/uv pip install -q -p $(VENV)/oldest --resolution lowest-direct -e '.[sklearn]'
	$(BIN)/uv pip install -q -p $(VENV)/oldest -e '.[test]'
	$(VENV)/oldest/bin/python $(PYTEST) -m 'not slow'

lint: $(VENV)/.dev  ## Run ruff on all code, and mypy and the import order on the package
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.dev  ## Build the documentation site in build/docs; any warning fails it
	$(BIN)/sphinx-build -q -W --keep-going docs build/docs

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache .hypothesis dist

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jwsbm needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q --no-compile -e .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(BIN)/python -m pip install -q --no-compile -e '.[test,lint,docs]'
	touch $@
