# Each target sets up what it needs in $(VENV). None needs R.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Two test processes, with one BLAS thread each so that they do not fight for the cores.
PYTEST := OPENBLAS_NUM_THREADS=1 $(abspath $(BIN))/python -m pytest -q -n 2
COMPILED := $(shell find plus_py -name '*.h' -o -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi')
# The tests that exercise compiled code
CHECKED := tests/engine/smooth/test_compiled.py tests/engine/linear tests/util tests/fitting/test_options.py tests/fitting/test_auto.py \
	tests/problem/test_products.py tests/problem/test_sparse_and_gram.py

.PHONY: demo test test-checked lint install

demo: $(VENV)/.package
	$(BIN)/plus-py demo

test: $(VENV)/.test
	$(PYTEST) $(PYTEST_ARGS)

# The engine's tests with Cython's bounds checks on, under AddressSanitizer. Needs Linux and gcc.
test-checked: $(VENV)/.test
	rm -rf build/sanitized && mkdir -p build/sanitized
	cp -r plus_py tests benchmarks r_reference setup.py pyproject.toml README.md LICENSE build/sanitized
	cd build/sanitized && find . -name '*.so' -delete && \
	PLUS_PY_CHECKED=1 CFLAGS="-fsanitize=address -fno-omit-frame-pointer" LDFLAGS=-fsanitize=address \
		$(abspath $(BIN))/python setup.py -q build_ext --inplace -j2 && \
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 PLUS_PY_SHARED_DATA=$(abspath ../shared/data) \
		$(PYTEST) --capture=sys $(CHECKED) -k "not reference"

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.test

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml setup.py $(COMPILED) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.test: pyproject.toml setup.py $(COMPILED) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint]"
	touch $@ $(VENV)/.package
