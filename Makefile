PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
# A few tests that between them use each library.
LOWEST := tests/cli/test_release.py tests/cli/test_search.py tests/cli/test_simulate.py \
	tests/data/test_steps.py tests/export/test_export.py tests/kernels/test_rollout.py \
	tests/training/test_runs.py \
	-k '(release or search or frames or matlab or (onnx and float32) or machine_code or wandb_run) \
	and not (xlb or lbmpy)'

.PHONY: run test test-lowest lint docs bench test-slurm

run: .venv/.base
	$(BIN)/lbmlearn train $(ARGS)

test: .venv/.dev
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

# On the lowest versions that pyproject.toml allows, but for torch and the other solvers.
test-lowest: .venv/lowest/.ready
	OMP_NUM_THREADS=1 .venv/lowest/bin/pytest $(LOWEST) $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs/site . outputs/site

bench: .venv/.dev
	$(BIN)/python -m benchmarks.speed $(ARGS)

test-slurm: .venv/.dev
	tests/slurm/with-cluster $(BIN)/pytest -m slurm $(ARGS)

.venv/.base: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

.venv/.dev: .venv/.base
	$(PIP) --editable '.[dev]'
	$(PIP) --no-deps --ignore-requires-python lettucecfd
	touch $@

.venv/lowest/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv --clear .venv/lowest
	.venv/lowest/bin/python tests/lowest.py > .venv/lowest/constraints.txt
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/constraints.txt \
		--editable '.[hdf5,onnx,optuna]' hypothesis pytest vtk
	touch $@
