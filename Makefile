# Each target sets up what it needs in .venv. Only Python 3.11 or later is assumed.
PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python -m pytest -n auto --dist worksteal

# Without cached bytecode, every process that a test starts would compile its imports anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint test-wheel test-lowest

demo: .venv/installed
	$(BIN)/epiarchive demo

test: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(PYTEST)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Build the wheel, install it afresh, and run the demo outside the checkout.
test-wheel: $(UV)
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(UV) build --quiet --python $(BIN)/python --out-dir "$$away"; \
	$(UV) venv --quiet --python $(BIN)/python "$$away/venv"; \
	$(UV) pip install --quiet --python "$$away/venv" "$$away"/*.whl; \
	cd "$$away"; venv/bin/epiarchive demo; test -s demo/report.html; \
	for package in epiarchive nowcasters backtest; do test -f venv/lib/*/site-packages/$$package/py.typed; done

# Run the tests on the oldest dependencies that pyproject.toml allows.
test-lowest: $(UV)
	$(UV) venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(UV) pip install --quiet --python .venv/lowest --resolution lowest-direct -e '.[dask]' --group test
	PATH="$(CURDIR)/.venv/lowest/bin:$$PATH" $(PYTEST)

$(UV):
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv

.venv/installed: pyproject.toml | $(UV)
	$(UV) pip install --quiet --python .venv -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(UV)
	$(UV) pip install --quiet --python .venv -e '.[dask]' --group test --group lint
	touch $@
