# Recipes name tools by their path, so the environment need not be active.
PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
READY := .venv/ready

.PHONY: paper test lint test-slurm reference schema benchmarks lock

paper: $(READY)
	$(BIN)/snakemake --cores $(CORES)

$(READY): envs/requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --require-hashes --no-deps -r envs/requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@

test: lint
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile rules

# Needs root and SLURM's packages: see docs/cluster.md.
test-slurm: $(READY)
	timeout --signal=INT --kill-after=60 600 $(BIN)/python -m pytest -m slurm tests/test_slurm.py

# Only when results are meant to change.
reference: paper
	$(BIN)/python -c 'from pathlib import Path; from delaywell.workflow.audit.verify import keep_reference; keep_reference(Path("results"), Path("results/reference"))'

schema: $(READY)
	$(BIN)/python -c 'from delaywell.paper.config import PaperConfig; from delaywell.workflow.config.reference import write_both; write_both(PaperConfig)'

# The peers are used if present: $(BIN)/pip install -e '.[peers]'
benchmarks: $(READY)
	$(BIN)/python -m benchmarks

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra test --universal --python-version 3.11 \
		--generate-hashes --no-header --no-annotate -o envs/requirements.lock
