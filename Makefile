PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
DEV := .venv/.dev-installed

.PHONY: run test lint lint-python lint-rust bench train screenshots clean

run: $(INSTALLED)
	@if [ -t 0 ] && [ -t 1 ]; then $(BIN)/pyepi tui; else $(BIN)/pyepi batch gba-2; fi

test: $(INSTALLED) $(DEV)
	cargo test --locked --quiet
	$(BIN)/pytest -q -n auto --dist loadfile

lint: lint-python lint-rust

lint-python: $(INSTALLED) $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy --strict pyepi

lint-rust: $(INSTALLED)
	cargo fmt --check
	PYO3_PYTHON=$(abspath $(BIN)/python) cargo clippy --locked --quiet --all-targets --all-features -- -D warnings

bench: $(INSTALLED) .venv/.bench-installed .venv/.train-installed
	$(BIN)/python -m benchmarks $(ONLY)

train: $(INSTALLED) .venv/.train-installed
	$(BIN)/python -m training

screenshots: $(INSTALLED)
	$(BIN)/python scripts/screenshots.py

clean:
	rm -rf .venv target dist pyepi/_engine*.so

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pyepi needs Python 3.11 or later: try make PYTHON=python3.11")'
	@echo "Making a Python environment in .venv"
	@$(PYTHON) -m venv .venv

ENGINE_SOURCES := pyproject.toml Cargo.toml Cargo.lock $(shell find rust/src -name '*.rs')
PIP := $(BIN)/pip install --quiet --disable-pip-version-check

# Installs a list from pyproject.toml. Installing the project with an extra would compile it again.
define install
@$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]$(1), sep="\n")' >$@.txt
@$(PIP) --requirement $@.txt
@touch $@
endef

# One waits on the network and the other on the compiler, so they run side by side.
$(INSTALLED): $(ENGINE_SOURCES) | $(BIN)/python
	@$(MAKE) --no-print-directory -j2 .venv/.libraries-installed .venv/.engine-installed
	@touch $@

.venv/.libraries-installed: pyproject.toml
	@echo "Installing the libraries that pyepi runs on (about a minute, the first time)"
	$(call install,["dependencies"])
	@echo "The libraries are installed"

# An editable install: pip builds the extension in release mode and puts it in pyepi/.
.venv/.engine-installed: $(ENGINE_SOURCES)
	@command -v cargo >/dev/null || { echo "pyepi needs Rust 1.89 or later: install it with rustup"; exit 1; }
	@echo "Compiling the simulation engines (about two minutes, the first time)"
	@$(PIP) --no-deps --editable .
	@echo "The engines are compiled"
	@touch $@

.venv/.%-installed: pyproject.toml | $(INSTALLED)
	@echo "Installing the extra '$*'"
	$(call install,["optional-dependencies"]["$*"])
