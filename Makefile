# Every target installs what it needs into .venv. None needs root, a system package or a login, except `results`.
# `benchmark-real` and `results` download data. With FROM=DIR they copy it from a folder: see docs/data.md.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
DOCS := .venv/docs-installed
EMBEDDINGS := .venv/embeddings
LOWEST := .venv/lowest
DEVICES ?= 2
FROM :=
ENTRIES := all,ddsp+full-band,timbretron+wavenet,timbretron+published+griffin-lim,duo-ae+rendered,duo-ae+published+rendered,unet-ae+rendered,unet-ae+published+rendered,oracle+griffin-lim,oracle+wavenet
# Test workers share the cores, so each takes one thread.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: benchmark benchmark-real fetch-real test lint test-slow test-embeddings test-lowest docs results install

benchmark: $(INSTALLED)
	$(BIN)/timbrezoo benchmark --suite quick --devices $(DEVICES)
	@$(BIN)/timbrezoo leaderboard results --out "$$PWD/results/site"

benchmark-real: fetch-real
	$(BIN)/timbrezoo benchmark --suite real --devices $(DEVICES)
	$(BIN)/timbrezoo benchmark --suite real-paired --devices $(DEVICES)
	@echo; $(BIN)/python -m benchmarks.leaderboard.readme results; echo
	@$(BIN)/timbrezoo leaderboard results --out "$$PWD/results/site" --private

fetch-real: $(INSTALLED)
	$(BIN)/timbrezoo data fetch real tagger $(if $(FROM),--from "$(FROM)")

test: lint
	$(PYTEST)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-slow: test-embeddings $(DOCS)
	$(PYTEST) -m slow

# One of these tests downloads openai/whisper-tiny, and skips if it cannot.
test-embeddings: $(EMBEDDINGS)/installed
	OMP_NUM_THREADS=1 $(EMBEDDINGS)/bin/python -m pytest -m '' tests/benchmarks/metrics/test_hugging_face.py

# The quick tests, with each dependency at its lower bound. On Linux that torch is a CUDA build of 6 GB.
test-lowest: $(LOWEST)/installed
	OMP_NUM_THREADS=1 $(LOWEST)/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

docs: $(DOCS)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# solo-foreign and the rendered rows need the FluidR3 SoundFont: see docs/suites.md.
results: fetch-real
	$(MAKE) $$($(BIN)/python -c 'from benchmarks.suites.registry import *; print(*(f"results-{one}" for one in PUBLISHED_SUITES))')
	$(BIN)/timbrezoo leaderboard benchmarks/results --out benchmarks/results
	$(BIN)/python -m benchmarks.leaderboard.readme
	$(BIN)/python -m benchmarks.leaderboard.picture

results-real-paired results-real results-real-any: fetch-real

results-%: $(INSTALLED)
	$(BIN)/timbrezoo benchmark --suite $* --methods $(ENTRIES) --devices $(DEVICES) --out benchmarks/results

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "timbrezoo needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	touch $@

$(DOCS): $(INSTALLED)
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[docs]'
	touch $@

# The extra gets an environment of its own, which sees the packages of .venv. In .venv, it would slow every start.
$(EMBEDDINGS)/installed: $(INSTALLED)
	$(BIN)/python -m venv $(EMBEDDINGS)
	$(BIN)/python -c 'import site; print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")' \
		> "$$($(EMBEDDINGS)/bin/python -c 'import site; print(site.getsitepackages()[0])')/project.pth"
	$(EMBEDDINGS)/bin/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[embeddings]'
	touch $@

$(LOWEST)/installed: pyproject.toml tests/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python tests/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --no-compile --constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	touch $@
