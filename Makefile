PYTHON ?= python3
BIN := .venv/bin
NODE := tests/system/node
DEMO ?= cstr
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check
# Other environments than .venv, which are made anew each time.
OTHER := .venv/other

.PHONY: demo test quick lint compatible lowest newest docs bench

demo: .venv/installed
	@exec $(BIN)/plcsvc demo $(DEMO)

# The system tests mostly wait, so two cores carry three workers. They go first, in the order of
# their files, so that the short tests are left to fill the end.
test: .venv/installed-dev $(if $(shell command -v npm),$(NODE)/node_modules/.installed)
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

# The unit tests, except those that simulate for long, search, or build an FMU.
SLOW := '*hostile*' '*/test_anything_goes.py' '*/test_every_law.py' '*/test_structures.py' \
	'*/test_switching.py' '*/test_simulation.py' '*/test_field_cases.py' '*/lab/tuning' \
	'*/plant_emulator/fmu' '*/test_doc_examples.py' '*/test_nothing_stays_on.py' \
	'*/test_override.py'
quick: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile tests/unit $(addprefix --ignore-glob=,$(SLOW))

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# The demo must run at both ends of what pyproject.toml allows. The tests use ports from 20000 on.
compatible: lowest newest

# Every dependency is at its lower bound.
lowest:
	$(PYTHON) -m venv --clear $(OTHER)/lowest
	sed -n '/^dependencies/,/^]/ s/^ *"\(.*\)>=\(.*\)",.*/\1==\2/p' pyproject.toml >$(OTHER)/lowest.txt
	$(OTHER)/lowest/bin/python $(PIP_INSTALL) --no-compile -c $(OTHER)/lowest.txt .
	$(OTHER)/lowest/bin/python .ci/try_demo.py 19000

# Python is the newest on conda-forge, with the newest dependencies that pip finds for it.
newest:
	rm -rf $(OTHER)/newest
	micromamba create --quiet --yes --prefix $(abspath $(OTHER))/newest \
		--override-channels --channel conda-forge python pip
	$(OTHER)/newest/bin/python $(PIP_INSTALL) --no-compile .
	$(OTHER)/newest/bin/python .ci/try_demo.py 19010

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
	$(BIN)/python $(PIP_INSTALL) -c constraints.txt -e .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python $(PIP_INSTALL) -c constraints.txt -e '.[dev]'
	@touch .venv/installed $@

$(NODE)/node_modules/.installed: $(NODE)/package.json
	cd $(NODE) && npm install --silent --ignore-scripts
	@touch $@
