PYTHON ?= python3
BIN := .venv/bin
# `build` compiles in place, so pip need not compile too.
INSTALL := SHARDBOOK_UNCOMPILED=1 $(BIN)/pip install --quiet --disable-pip-version-check --editable
COMPILE := $(BIN)/python setup.py --quiet build_ext --inplace

.PHONY: run test lint build bench soak chaos fuzz limits surface dist clean

# The demo does not wait for the test tools.
run: .venv/runnable
	$(COMPILE)
	$(BIN)/shardbook demo

WORKERS ?= $(shell nproc)
# It ends with a line for each failure, and one for each reason to skip, which says how to run those tests.
test: build
	PYTEST_ADDOPTS="--numprocesses $(WORKERS) --dist worksteal -rsfE $$PYTEST_ADDOPTS" $(BIN)/pytest

lint: build
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --no-namespace-packages examples

build: .venv/installed
	$(COMPILE)

bench: build
	$(INSTALL) '.[peers]'
	$(BIN)/python tests/benchmarks/run.py $(SECTIONS)

soak: build
	SIMULATION_SEEDS=5000 $(BIN)/pytest tests/simulation --numprocesses auto --timeout 0

# In namespaces of its own, so that no cut or mount can touch this machine's. It needs nftables and iproute2.
chaos: build
	CHAOS_OUTER_NETWORK=$$(readlink /proc/self/ns/net) unshare --map-root-user --net --mount \
		$(BIN)/pytest tests/cluster/test_chaos.py -rP --show-capture=stdout

FUZZ_SECONDS ?= 60
FUZZ := $(BIN)/python tests/fuzzing/fuzz.py build/fuzz $(TARGETS) -max_total_time=$(FUZZ_SECONDS)
fuzz: build
	SHARDBOOK_UNCOMPILED=1 $(FUZZ)
	$(FUZZ)

limits: build
	LIMITS_AT_FULL_SIZE=1 $(BIN)/pytest tests/limits --timeout 3600

surface: build
	PYTHONPATH=tests/support $(BIN)/python tests/surface/surface.py

# The wheel is built from the sdist, so nothing that the sdist lacks or that an earlier build left can get into it.
# auditwheel refuses a wheel with no compiled modules.
STAGE := build/dist
dist:
	rm -rf $(STAGE)
	$(PYTHON) -m venv $(STAGE)/tools
	$(STAGE)/tools/bin/pip install --quiet --disable-pip-version-check auditwheel build patchelf twine
	SHARDBOOK_UNCOMPILED=1 $(STAGE)/tools/bin/pyproject-build --quiet --sdist --outdir $(STAGE)
	$(STAGE)/tools/bin/pip wheel --disable-pip-version-check --no-deps --wheel-dir $(STAGE) $(STAGE)/*.tar.gz
	PATH="$(CURDIR)/$(STAGE)/tools/bin:$$PATH" auditwheel repair --wheel-dir dist $(STAGE)/*.whl
	cp $(STAGE)/*.tar.gz dist
	$(STAGE)/tools/bin/twine check --strict dist/*

clean:
	rm -rf build dist compiled.stamp *.egg-info
	find . -name '*.so' -not -path './.venv/*' -delete

.venv/runnable: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) '.[build]'
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) '.[dev]'
	touch $@ .venv/runnable
