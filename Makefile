# `make` sets up .venv and runs the default job; `make CONFIG=mine.yaml` runs yours. README.md lists the other targets.
PYTHON ?= python3
CONFIG ?= config/config.yaml
BIN := .venv/bin
READY := .venv/.ready

.PHONY: run setup test test-slow test-cluster lint bench bench-search validate paper paper-full publish publish-paper

run: $(READY)
	$(BIN)/errorfloor run --config "$$CONFIG" $(ARGS)
export CONFIG AFF3CT FULL

setup: $(READY)

$(READY): envs/requirements.txt pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "errorfloor needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -r envs/requirements.txt
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	touch $@

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup $(ARGS)

test-slow: $(READY)
	$(BIN)/pytest -n 2 --dist loadgroup -m slow $(ARGS)

test-cluster: $(READY)
	$(BIN)/pytest -m cluster $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakemake --lint --quiet host

bench: $(READY)
	$(BIN)/python benchmarks/speed.py $${AFF3CT:+--aff3ct "$$AFF3CT"} $(ARGS)

bench-search: $(READY)
	$(BIN)/python benchmarks/searches.py $(ARGS)

validate: $(READY)
	$(BIN)/python benchmarks/validate.py $(ARGS)

# FULL names the long Monte Carlo runs that are to have the paper's size.
paper: $(READY)
	$(BIN)/errorfloor run --config config/paper.yaml $(ARGS) $(if $(filter --,$(ARGS)),,--) $(if $(FULL),--config "paper={full: [$$FULL]}")

paper-full:
	$(MAKE) paper FULL="mackay-1008, cole-504"

publish-paper: FULL = mackay-1008
publish-paper: paper
	rm -rf results/published/paper
	mkdir -p results/published/paper
	cp -r results/paper/tables results/paper/figures results/published/paper/
	sed -E 's#\]\((tables|figures)/#](../results/published/paper/\1/#g' results/paper/paper.md > docs/paper.md

publish: run
	mkdir -p results/published
	cp results/tanner155/bp/error_rate.png results/published/tanner155.png
