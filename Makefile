PYTHON ?= python3
BIN := .venv/bin
NODE := tests/system/node
DEMO ?= cstr

.PHONY: demo test lint docs bench

demo: .venv/installed
	@exec $(BIN)/plcsvc demo $(DEMO)

# The system tests mostly wait, so two cores carry three workers. They go first, in the order of
# their files, so that the short tests are left to fill the end.
test: .venv/installed-dev $(if $(shell command -v npm),$(NODE)/node_modules/.installed)
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# All of them, or some: make bench CASES="kills undisturbed"
bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(CASES)

# Rewrites the tables that the docs take from the declarations in the code.
docs: .venv/installed
	$(BIN)/python docs/generate.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	@touch .venv/installed $@

$(NODE)/node_modules/.installed: $(NODE)/package.json
	cd $(NODE) && npm install --silent --ignore-scripts
	@touch $@
