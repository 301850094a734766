PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint

run: .venv/run.stamp
	@echo 'One run of dual pricing and ESEM on LTE, its report, and then many runs:'
	$(BIN)/d2dsim run lte --trace out/lte.jsonl
	$(BIN)/d2dsim report out/lte.jsonl --out out/report.html
	$(BIN)/python scripts/examples/three_protocols.py

# Many tests start the command line, so spare each start the compiling and NumPy's idle threads.
test: .venv/dev.stamp
	$(BIN)/python -m compileall -q d2dsim protocols
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/dev.stamp
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run.stamp: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[pandas]'
	touch $@

.venv/dev.stamp: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/run.stamp
