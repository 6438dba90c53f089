PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: run test lint validate bench clean

run: $(INSTALLED)
	$(BIN)/phase23 calibrate configs/thall_cpt.yaml

test: $(INSTALLED)
	$(BIN)/pytest -q -n auto --dist loadgroup

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# ONLY="thall simon" rewrites just those pages or sections.
validate: $(INSTALLED)
	$(BIN)/python -m tests.validation $(ONLY)
	$(if $(ONLY),,$(BIN)/pytest -q -n auto --dist loadgroup tests/validation)

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv build dist

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[cluster,dev,files]"
	touch $@
