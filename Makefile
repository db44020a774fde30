PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: run test lint lint-python lint-rust bench screenshots clean

run: $(INSTALLED)
	@if [ -t 0 ] && [ -t 1 ]; then $(BIN)/pyepi tui; else $(BIN)/pyepi batch gba-2; fi

test: $(INSTALLED)
	cargo test --locked --quiet
	$(BIN)/pytest -q -n auto --dist loadfile

lint: lint-python lint-rust

lint-python: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy --strict pyepi

lint-rust: $(INSTALLED)
	cargo fmt --check
	PYO3_PYTHON=$(abspath $(BIN)/python) cargo clippy --locked --quiet --all-targets --all-features -- -D warnings

bench: .venv/.bench-installed
	$(BIN)/python -m benchmarks $(ONLY)

screenshots: $(INSTALLED)
	$(BIN)/python scripts/screenshots.py

clean:
	rm -rf .venv target dist pyepi/_engine*.so

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pyepi needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# An editable install: pip builds the extension in release mode and puts it in pyepi/.
$(INSTALLED): pyproject.toml Cargo.toml Cargo.lock $(shell find rust/src -name '*.rs') | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@

.venv/.bench-installed: $(INSTALLED)
	$(BIN)/pip install --quiet --editable '.[bench]'
	@touch $@
