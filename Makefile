# Every target first makes .venv and installs what it needs there.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := daq firmware_protocol ohmscope recon simulator viewer

.PHONY: help demo test lint benchmark bytecode clean

help:
	@echo "make demo       run the whole chain on a simulated chest (flags: ARGS=...)"
	@echo "make test       run the tests (pytest flags: ARGS=...)"
	@echo "make lint       check style, types and layers"
	@echo "make benchmark  measure speed and memory beside the peers"
	@echo "make clean      remove $(VENV) and the tools' caches"

demo: $(VENV)/installed bytecode
	$(BIN)/ohmscope demo $(ARGS)

# Left to find its plugins, pytest rewrites all of their source in each of its processes.
test: $(VENV)/installed-test bytecode
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/pytest -p xdist.plugin -p _hypothesis_pytestplugin \
		-n 3 --dist worksteal $(ARGS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/installed-benchmark bytecode
	$(BIN)/python -m benchmarks.frame_speed
	$(BIN)/python -m benchmarks.reconstruct_speed
	$(BIN)/python -m benchmarks.kernel_limits
	$(BIN)/python -m benchmarks.chain
	$(BIN)/python -m benchmarks.window
	$(BIN)/python -m benchmarks.start

# Where Python is told not to write bytecode, each process would compile every module again.
bytecode: | $(BIN)/pip
	@$(BIN)/python -m compileall -q $(PACKAGES) benchmarks

clean:
	rm -rf $(VENV) *.egg-info .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

# pip is the target because a venv that failed half way has a python but no pip.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "ohmscope needs Python 3.11 or later. Name one: make PYTHON=python3.12 ..."; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --quiet --editable .
	@touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --quiet --editable '.[$*]'
	@touch $@ $(VENV)/installed
