PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv --quiet
PYTEST_OPTIONS ?= -n auto --dist worksteal
# Compiling only what gets imported halves the installation, provided that it is kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-versions test-lowest test-newest test-ends end-lowest end-newest
.PHONY: lint docs bench anew

demo: .venv/base
	$(BIN)/kframework run compare-schemes

test: .venv/dev
	$(BIN)/pytest $(PYTEST_OPTIONS)

test-all: .venv/dev
	$(BIN)/pytest $(PYTEST_OPTIONS) --all

# All tests at both ends of the supported versions; and a few of them, which use each dependency.
test-versions: test-lowest test-newest
test-ends: end-lowest end-newest

test-lowest test-newest: test-%: .venv/%/ready
	.venv/$*/bin/pytest $(PYTEST_OPTIONS) --all

end-lowest end-newest: end-%: .venv/%/ready
	.venv/$*/bin/pytest -p no:cacheprovider -m versions

# The second step adds today's test tools, and leaves what is installed as it is.
.venv/lowest/ready: pyproject.toml .venv/uv
	$(UV) venv --clear --seed --python $(BIN)/python $(@D)
	$(UV) pip install --python $(@D) --resolution lowest-direct --editable ".[dask]"
	$(UV) pip install --python $(@D) --editable ".[dev]"
	@touch $@

# The newest Python on PATH or under pyenv. NEWEST may also be a path, or a version for uv to fetch.
PYENV_BINS = $(shell printf '%s:' "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.*/bin)
NEWEST ?= $(shell PATH="$(PYENV_BINS)$$PATH" $(BIN)/uv python list --only-installed cpython \
	2>/dev/null | awk 'NR == 1 { print $$2 }')

# It is made anew each time, since what is newest changes.
.venv/newest/ready: .venv/uv anew
	$(UV) venv --clear --seed --python $(NEWEST) $(@D)
	$(UV) pip install --python $(@D) --editable ".[dev]"
	$(@D)/bin/python --version
	@touch $@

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
