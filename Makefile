# Each target sets up what it needs in .venv. PYTHON must be 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs pictures bench experiments wheel clean

demo: .venv/.core
	$(BIN)/episweep run experiments/demo.toml --overwrite

test: lint
	$(BIN)/pytest -n auto --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/mkdocs build

pictures: .venv/.dev
	$(BIN)/python tests/manual/pictures.py

# One at a time, so that no measurement disturbs another.
bench: .venv/.peers
	for name in peers suite courses strata fixed_step long_runs compiling scale boundary sensitivity claims events; do \
		$(BIN)/python benchmarks/$$name.py || exit; done

experiments: .venv/.core
	$(BIN)/python experiments/run.py

wheel: .venv/.dev
	$(BIN)/python -m build --wheel

clean:
	rm -rf .venv dist site experiments/output benchmarks/output

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/.core

# A peer that cannot be installed is reported as skipped. numbalsoda needs gfortran.
.venv/.peers: .venv/.core
	-$(BIN)/python -m pip install --quiet --only-binary heyoka heyoka
	-$(BIN)/python -m pip install --quiet jax diffrax
	-$(BIN)/python -m pip install --quiet numbalsoda
	touch $@
