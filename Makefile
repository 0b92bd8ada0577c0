# `make demo` and `make test` each work on a fresh machine: they make their own virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: lint

# mypy and import-linter read a copy in which fitting/ stands where it is imported from, so that they
# follow the calls between it and oq_ngmm.
lint:
	-$(BIN)/ruff check .
	-$(BIN)/ruff format --check .
	@set -e; bin=$$(cd $(BIN) && pwd); tree=$$(mktemp -d); trap 'rm -rf "$$tree"' EXIT; \
	cp -Rp oq_ngmm oq_ngmm_hook.py benchmarks pyproject.toml "$$tree"; cp -Rp fitting demo_jobs "$$tree/oq_ngmm"; \
	cd "$$tree"; \
	"$$bin/mypy" --cache-dir "$(CURDIR)/.mypy_cache" oq_ngmm oq_ngmm_hook.py $$(find benchmarks -name '*.py'); \
	"$$bin/lint-imports" --no-cache
