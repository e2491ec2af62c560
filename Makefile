PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run quick test lint docs notebooks bench

run: $(VENV)/.fast  ## Set everything up and run the quickstart
	$(BIN)/sweep run workflows/quickstart.toml --store results/two-theorems.zarr
	$(BIN)/sweep rates results/two-theorems.zarr

quick: $(VENV)/.dev  ## Every test but the slow ones
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev  ## Build the manual in build/site; a warning fails it
	$(BIN)/mkdocs build

notebooks: $(VENV)/.dev  ## Execute the notebooks in place, ready to commit
	$(BIN)/python tools/execute_notebooks.py

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# Without --only-binary, pip would spend minutes on a build of LLVM's bindings that then fails.
$(VENV)/.fast: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --only-binary numba,llvmlite --editable '.[fast]' || { \
		echo "Numba could not be installed from a wheel. Installing without it: the NumPy engine gives the same numbers, more slowly." >&2; \
		$(BIN)/python -m pip install --quiet --editable .; }
	@touch $@

# pip takes minutes to resolve these, so uv goes first. It does not read pip's settings.
# Unasked, it leaves the bytecode for the first sweep to compile, which then starts seconds late.
$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable '.[$*]' \
		|| $(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
