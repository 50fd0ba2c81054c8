PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: run paper test test-long test-oldest test-cluster lint bench docs examples

run: $(READY)
	$(BIN)/koopspec run $(ARGS)

paper: $(READY)
	$(BIN)/koopspec run --preset paper $(ARGS)

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m 'not long' $(ARGS)

test-long: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m long $(ARGS)

# The lower bounds of pyproject.toml, in an environment of their own.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) envs/oldest.py > .venv-oldest/pins.txt
	.venv-oldest/bin/pip install --quiet --requirement .venv-oldest/pins.txt --editable '.[dev]'
	.venv-oldest/bin/pytest --numprocesses 2 --dist loadgroup -m 'not slow' $(ARGS)

test-cluster: $(READY)
	$(BIN)/python -m tests.cluster.one_node

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/snakemake --lint

bench: $(READY) $(if $(ARGS),,test-long)
	$(BIN)/python -m tests.benchmarks $(ARGS)

# Any warning fails it, as a broken link gives. It starts afresh, since Sphinx warns only of the
# pages that it reads again.
docs: $(READY)
	rm -rf build/manual
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/manual
	@echo "Open build/manual/docs/index.html"

# Rewrites the output and the pictures of the tutorial and the examples, or of the pages in ARGS.
# One thread, as in the tests, since the numbers depend on the thread count.
examples: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 $(BIN)/python docs/rerun.py $(ARGS)

$(READY): envs/requirements.txt pyproject.toml
	@$(PYTHON) envs/check_python.py
	$(PYTHON) -m venv .venv
	$(BIN)/python envs/install_torch.py
	$(BIN)/pip install --quiet --requirement envs/requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
