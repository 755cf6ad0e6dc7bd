PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint soundness mutate benchmark figures

demo: $(VENV)/.installed  ## certify the Brusselator and check the certificate
	$(BIN)/clrt-cert certify models/brusselator.toml -o brusselator.cert.json
	$(BIN)/clrt-check brusselator.cert.json --model models/brusselator.toml

test: $(VENV)/.test  ## the quick tests
	$(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/.lint  ## ruff on all code, mypy on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/types && ln -sfn ../../checker build/types/clrt_checker
	MYPYPATH=build/types $(BIN)/mypy -p clrt_checker -p clrt_cert -p benchmarks

soundness: $(VENV)/.test  ## the long profile of the property tests, and the slowest runs
	CLRT_PROFILE=long $(BIN)/pytest -q -n auto --dist worksteal -m 'soundness or slow'

mutate: $(VENV)/.test  ## disable each part of the checker in turn
	$(BIN)/python tests/mutate.py

benchmark: $(VENV)/.installed  ## every table of docs/benchmarks.md
	$(BIN)/python -m benchmarks

figures: $(VENV)/.installed  ## the pictures in docs/
	$(BIN)/python -m benchmarks.figures

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[test,$*]'
	touch $@
