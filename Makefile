ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
EXE := .exe
else
PYTHON ?= python3
SCRIPTS := bin
endif
BIN := .venv/$(SCRIPTS)
UV := $(BIN)/uv$(EXE)
PIP := $(UV) pip install --quiet
LOWEST ?= .venv-lowest
INSTALL := $(PIP) --python $(BIN)/python$(EXE) --compile-bytecode --constraint constraints.txt

.PHONY: run test test-all test-quick lowest lint bench constraints

run: .venv/.run
	@$(BIN)/volengine run

# The flows' tests, which are long and often wait for a server, come first and share two cores among three processes.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

# Where PYTHONDONTWRITEBYTECODE is set, each of the many processes that the tests start would compile the source again.
test: .venv/.dev
	@$(BIN)/python -m compileall -q flows tasks reports data_lake volengine
	$(PYTEST)

test-all: test

# For the inner loop: whatever needs no Prefect server and no real market files.
test-quick: .venv/.dev
	VOLENGINE_TEST_DATA= $(PYTEST) -m "not server"

# The lowest versions that pyproject.toml allows, in an environment of their own. The tests are a few for each library.
LOWEST_TESTS ?= \
	tests/test_dependencies.py \
	tests/data_lake/sources \
	tests/data_lake/storage/test_store.py \
	tests/data_lake/reading/test_reader.py \
	tests/flows/test_fit_command.py \
	tests/flows/test_other_machines.py \
	tests/flows/pipeline/test_working_folder.py \
	tests/flows/pipeline/test_serve.py::test_ctrl_c_stops_it_cleanly

lowest: | $(UV)
	$(UV) venv --quiet --clear --python $(BIN)/python$(EXE) $(LOWEST)
	$(PIP) --python $(LOWEST) --resolution lowest-direct --editable '.[dask]'
	$(PIP) --python $(LOWEST) pytest hypothesis pypdf xlsxwriter
	$(LOWEST)/$(SCRIPTS)/pytest $(LOWEST_TESTS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks

# Pins hold names and versions only, so that they install from any package index.
constraints: $(UV)
	$(UV) pip compile --quiet --all-extras --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --output-file constraints.txt

$(UV):
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "volengine needs Python 3.11 to 3.14: make PYTHON=python3.13")'
	@$(PYTHON) -c 'import platform as p, sys; sys.exit((p.system(), p.machine()) == ("Darwin", "x86_64") and "Numba has no build for Intel Macs. Use Linux in a container, or on Apple silicon an arm64 Python.")'
	@$(PYTHON) -m venv .venv
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

.venv/.run: pyproject.toml constraints.txt | $(UV)
	@echo "Installing volengine into .venv"
	@$(INSTALL) --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(UV)
	$(INSTALL) --editable '.[dev,dask,s3]'
	@touch $@

.venv/.bench: pyproject.toml constraints.txt | $(UV)
	$(INSTALL) --editable '.[bench]'
	@touch $@
