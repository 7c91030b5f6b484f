PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv --quiet
PYTEST_OPTIONS ?= -n auto --dist worksteal
# Compiling only what gets imported halves the installation, provided that it is kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-versions test-lowest test-newest lint docs bench

demo: .venv/base
	$(BIN)/kframework run compare-schemes

test: .venv/dev
	$(BIN)/pytest $(PYTEST_OPTIONS)

test-all: .venv/dev
	$(BIN)/pytest $(PYTEST_OPTIONS) --all

# The tests at both ends of what we support, each in a fresh environment.
test-versions: test-lowest test-newest

# The second step adds today's test tools, and leaves what is installed as it is.
test-lowest: .venv/uv
	$(UV) venv --clear --seed --python $(BIN)/python .venv/$@
	$(UV) pip install --python .venv/$@ --resolution lowest-direct --editable ".[dask]"
	$(UV) pip install --python .venv/$@ --editable ".[dev]"
	.venv/$@/bin/pytest $(PYTEST_OPTIONS) --all

# The newest Python on PATH or under pyenv. With NEWEST=3.14, uv fetches that one if need be.
PYENV_BINS = $(shell printf '%s:' "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.*/bin)
NEWEST ?= $(shell PATH="$(PYENV_BINS)$$PATH" $(BIN)/uv python list --only-installed cpython \
	2>/dev/null | awk 'NR == 1 { print $$2 }')

test-newest: .venv/uv
	$(UV) venv --clear --seed --python $(NEWEST) .venv/$@
	$(UV) pip install --python .venv/$@ --editable ".[dev]"
	.venv/$@/bin/python --version
	.venv/$@/bin/pytest $(PYTEST_OPTIONS) --all

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual as a site, in build/site. A warning or a broken link fails it.
docs: .venv/docs
	$(BIN)/python docs/site/build.py

# make bench JOBS="fine long" runs only those.
bench: .venv/bench
	$(BIN)/python benchmarks/bench.py $(JOBS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/uv: | $(BIN)/python
	$(BIN)/pip install --quiet uv
	@touch $@

.venv/base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/dev .venv/docs .venv/bench: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable ".[$(@F)]"
	@touch $@ .venv/base
