# Each target makes its own environment. Pass flags through ARGS: make run ARGS="--start 2020-01"
# Without a GPU, PyTorch's CPU build is taken. To choose: make demo TORCH=default
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo run serve test lint install constraints

demo: install
	$(BIN)/pm25 demo $(ARGS)

run: install
	$(BIN)/pm25 run $(ARGS)

serve: install
	$(BIN)/pm25 serve $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deptry flows tasks stdk

install: $(VENV)/.installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("pm25 needs Python 3.11 or newer: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV). The first time, this takes a few minutes."
	scripts/install.sh $(BIN)/pip --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV). The first time, this takes a few minutes."
	scripts/install.sh $(BIN)/pip --editable '.[dev]'
	touch $@ $(VENV)/.installed

# Pins what is installed now. Local version tags go, so that any build of PyTorch fits.
constraints:
	$(BIN)/pip list --format freeze --exclude-editable --exclude pip --exclude uv | sed 's/+.*//' > constraints.txt
