# Every target sets up what it needs, inside this folder. Only Python 3.11+ and make are required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# uv installs in seconds what takes pip minutes.
UV := $(BIN)/uv pip install --quiet --compile-bytecode
PYTEST = -m pytest -q -n auto --maxprocesses 4 $(PYTEST_FLAGS)
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test test-oldest lint docs study bench clean

demo: $(VENV)/.package
	@mkdir -p out
	@$(BIN)/greenfolio demo --report out/demo.html

test: $(VENV)/.test
	$(ONE_THREAD) $(BIN)/python $(PYTEST)

test-oldest: $(VENV)/.package
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-oldest
	$(BIN)/python .ci/oldest.py > .venv-oldest/pins.txt
	$(UV) --python .venv-oldest --editable . --group test --constraint .venv-oldest/pins.txt
	$(ONE_THREAD) .venv-oldest/bin/python $(PYTEST)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict --quiet

study: $(VENV)/.study
	$(BIN)/python study/run.py

# The peers pin libraries of their own, so they get an environment of their own.
# skfolio's cvxpy-base writes the same files as cvxpy, perhaps of another version, so cvxpy goes last.
bench: $(VENV)/.package
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-bench
	$(UV) --python .venv-bench --editable . --group bench
	$(UV) --python .venv-bench --reinstall-package cvxpy cvxpy
	.venv-bench/bin/python benchmarks/run.py $(BENCH_FLAGS)

clean:
	rm -rf .venv .venv-* out site dist

$(VENV)/.package: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check "uv>=0.8"
	$(UV) --python $(VENV) --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.study: $(VENV)/.%: $(VENV)/.package
	$(UV) --python $(VENV) --editable . --group $*
	@touch $@
