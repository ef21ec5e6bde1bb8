PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Each test process would otherwise start a BLAS thread for every core.
# Each of the many servers that the tests start would, without cached bytecode, compile every module.
PYTEST := PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile

.PHONY: run test test-slow test-postgres lint

run: $(VENV)/.has-service
	$(BIN)/hetgp serve $(ARGS)

test: $(VENV)/.has-test
	$(PYTEST) -m "not slow" $(ARGS)

# What would take `make test` past five minutes.
test-slow: $(VENV)/.has-test
	$(PYTEST) -m slow $(ARGS)

# All service tests again, on the server in HETGP_TEST_POSTGRES_URL.
test-postgres: $(VENV)/.has-test
	@test -n "$$HETGP_TEST_POSTGRES_URL" || { echo "Set HETGP_TEST_POSTGRES_URL."; exit 1; }
	$(PYTEST) tests/app tests/release --ignore tests/app/web $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("hetgp needs Python 3.11 or newer: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-service: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check -e .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check -e ".[$*]"
	@touch $@ $(VENV)/.has-service
