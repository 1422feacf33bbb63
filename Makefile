# Each target makes its own environment. Pass flags through ARGS: make run ARGS="--start 2020-01"
# Without a GPU, PyTorch's CPU build is taken. To choose: make demo TORCH=default
VENV ?= .venv
BIN := $(VENV)/bin
# An install that worked keeps its Python, until another is named: make demo PYTHON=python3.13
PYTHON ?= $(if $(and $(wildcard $(VENV)/pm25-installed.txt),$(realpath $(BIN)/python)),$(BIN)/python,python3)

.PHONY: demo run serve test quick lint docs install install-dev constraints

demo: install
	$(BIN)/pm25 demo $(ARGS)

run: install
	$(BIN)/pm25 run $(ARGS)

serve: install
	$(BIN)/pm25 serve $(ARGS)

test: install-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

quick: install-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow" $(ARGS)

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deptry flows tasks stdk

docs: install-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

install:
	@$(PYTHON) scripts/install.py --venv $(VENV)

install-dev:
	@$(PYTHON) scripts/install.py --venv $(VENV) --dev

# Pins what is installed now. Local version tags go, so that any build of PyTorch fits.
constraints:
	$(BIN)/pip list --format freeze --exclude-editable --exclude pip --exclude uv | sed 's/+.*//' > constraints.txt
