# `make demo` and `make test` each work on a fresh machine: they make their own virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# CmdStan and the other engines are kept outside the checkout.
export OQ_NGMM_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/oq-ngmm
# One thread a process, since the tests already use every core.
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
# Or glibc gives back each freed array, and the next is paged in afresh.
KEEP_MEMORY := MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456

# Files are taken in order. By their number of tests, the tutorial's one long test would run last and alone.
PYTEST := $(ONE_THREAD) $(KEEP_MEMORY) $(BIN)/python -m pytest -n auto --dist loadfile --no-loadscope-reorder

.PHONY: demo docs test test-slow test-all lint test-engines test-install

$(VENV)/.installed: pyproject.toml setup.py
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[test,docs]'
	@echo "Importing the OpenQuake engine. The first time, it compiles its code for a minute or two."
	$(BIN)/python -c 'import openquake.calculators'
	touch $@

demo: $(VENV)/.installed
	$(BIN)/oq-ngmm demo

docs: $(VENV)/.installed
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build
	@echo "Open build/site/index.html."

test: $(VENV)/.installed
	$(PYTEST) -m "not slow and not stan" $(ARGS)
	@echo "Left out: the slow tests, and those of Stan, which need CmdStan. make test-all adds them."

test-slow: $(VENV)/.installed
	.ci/cmdstan env $(PYTEST) -m "slow or stan" $(ARGS)

test-all: test test-slow

# mypy and import-linter read a copy in which fitting/ stands where it is imported from, so that they
# follow the calls between it and oq_ngmm.
lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@set -e; bin=$$(cd $(BIN) && pwd); tree=$$(mktemp -d); trap 'rm -rf "$$tree"' EXIT; \
	cp -Rp oq_ngmm oq_ngmm_hook.py benchmarks pyproject.toml "$$tree"; cp -Rp fitting demo_jobs "$$tree/oq_ngmm"; \
	cd "$$tree"; \
	"$$bin/mypy" --cache-dir "$(CURDIR)/.mypy_cache" oq_ngmm oq_ngmm_hook.py benchmarks/*.py; \
	"$$bin/lint-imports" --no-cache

test-engines:
	$(ONE_THREAD) $(KEEP_MEMORY) PYTHON=$(PYTHON) .ci/engines

test-install:
	PYTHON=$(PYTHON) .ci/install
