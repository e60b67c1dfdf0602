# Each target sets up what it needs in $(VENV). None needs R.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Two test processes, with one BLAS thread each so that they do not fight for the cores.
PYTEST := OPENBLAS_NUM_THREADS=1 $(abspath $(BIN))/python -m pytest -q -n 2
COMPILED := $(shell find plus_py -name '*.h' -o -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi')
# The tests that exercise compiled code
CHECKED := tests/engine/smooth/test_compiled.py tests/engine/linear tests/engine/grid tests/util tests/fitting/test_options.py tests/fitting/test_auto.py \
	tests/problem/test_products.py tests/problem/test_sparse_and_gram.py

# The oldest releases that pyproject.toml allows
FLOORS := "numpy==2.0.*" "scipy==1.13.*" "scikit-learn==1.6.*" "narwhals==2.0.*" "threadpoolctl==3.5.*" \
	"pandas==2.2.*"

.PHONY: demo test test-slow test-checked test-pythons test-scalar test-windows test-arm test-races \
	test-floors test-wheel docs lint install

demo: $(VENV)/.package
	$(BIN)/plus-py demo

test: $(VENV)/.test
	$(PYTEST) -m "not slow" $(PYTEST_ARGS)

test-slow: $(VENV)/.test
	$(PYTEST) -m slow --dist worksteal $(PYTEST_ARGS)

# The engine's tests with Cython's bounds checks on, under AddressSanitizer. Needs Linux and gcc.
test-checked: $(VENV)/.test
	rm -rf build/sanitized && mkdir -p build/sanitized
	cp -r plus_py tests benchmarks r_reference setup.py pyproject.toml README.md LICENSE build/sanitized
	cd build/sanitized && find . -name '*.so' -delete && \
	PLUS_PY_CHECKED=1 CFLAGS="-fsanitize=address -fno-omit-frame-pointer" LDFLAGS=-fsanitize=address \
		$(abspath $(BIN))/python setup.py -q build_ext --inplace -j2 && \
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 PLUS_PY_SHARED_DATA=$(abspath ../shared/data) \
		$(PYTEST) --capture=sys $(CHECKED) -k "not reference" -m "not slow"

# What can be tried of other platforms on Linux. tests/platforms/run says what each does and needs.
test-pythons test-scalar test-windows test-arm test-races: test-%: $(VENV)/.test
	VENV=$(abspath $(VENV)) tests/platforms/run $*

test-floors:
	$(PYTHON) -m venv .venv-floors
	.venv-floors/bin/python -m pip install -q -e ".[test]" $(FLOORS)
	OPENBLAS_NUM_THREADS=1 .venv-floors/bin/python -m pytest -q -n 2 $(PYTEST_ARGS)

# Builds a Linux wheel, audits it, and tests it in a new environment, away from the source.
test-wheel: $(VENV)/.test
	rm -rf build/wheel && mkdir -p build/wheel/tested
	$(BIN)/python -m pip install -q auditwheel patchelf
	CIBUILDWHEEL=1 $(BIN)/python -m build --outdir build/wheel/raw >/dev/null
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair -w build/wheel build/wheel/raw/*.whl
	$(PYTHON) -m venv build/wheel/venv
	build/wheel/venv/bin/python -m pip install -q "$$(ls build/wheel/*.whl)[test]"
	cp -r tests benchmarks docs experiments r_reference pyproject.toml build/wheel/tested
	cd build/wheel/tested && PLUS_PY_SHARED_DATA=$(abspath ../shared/data) OPENBLAS_NUM_THREADS=1 \
		../venv/bin/python -m pytest -q -n 2 --ignore tests/test_docs.py --ignore tests/test_packaging.py

docs: $(VENV)/.test
	$(BIN)/mkdocs build --strict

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
