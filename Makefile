# Every target needs only Python 3.11 or later and make. The first to run creates .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install run test lint validate bench clean

install: .venv/.has-base

run: .venv/.has-base
	$(BIN)/npr run configs/bracket/study.yaml --workers 2

test: .venv/.has-test
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# ONLY="sets papers" runs just those studies or benchmarks.
validate: .venv/.has-dev .venv/.has-peers
	$(BIN)/python -m validation $(ONLY)

bench: .venv/.has-peers
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nprcore needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.has-base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	$(BIN)/python -m compileall -q nprcore tasks flows
	@touch $@

.venv/.has-%: .venv/.has-base
	$(INSTALL) --editable '.[$*]'
	@touch $@
