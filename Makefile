# Each target sets up what it needs in a virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CPP := $(wildcard cpp/*/*.?pp)
PACKAGE := pyproject.toml CMakeLists.txt $(CPP) $(shell find python -type f -not -name '*.pyc')

.PHONY: demo test lint format bench asan ubsan tsan test-arm test-clang wheel check-release clean

# Unless every instruction set is built already, the demo builds only the one that it will use.
demo: $(VENV)/.$(if $(wildcard $(VENV)/.crossfill),crossfill,native)
	$(BIN)/crossfill demo

# Some tests start clusters and interpreters of their own, so a few workers are enough.
test: $(VENV)/.extra-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=python $(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(CPP)

format: $(VENV)/.extra-lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP)

bench: $(VENV)/.extra-bench
	$(BIN)/python bench/speed.py

# Sanitizers (Linux, GCC). Python itself is not instrumented, so each runtime is preloaded.
SANITIZED := .venv-sanitized
ISA ?= avx2
asan: SANITIZE := address
ubsan: SANITIZE := undefined
tsan: SANITIZE := thread
# ThreadSanitizer cannot fork beside the threads that Arrow keeps, or see Arrow's atomics.
tsan: TESTS ?= tests/kernels tests/source/test_solver.py tests/test_concurrency.py \
  -k 'not child_processes'
asan ubsan tsan:
	$(MAKE) VENV=$(SANITIZED) $(SANITIZED)/.tools
	$(SANITIZED)/bin/python -m pip install -q --no-build-isolation -Cbuild-dir=$(SANITIZED)/$@ \
	  -Ccmake.define.CROSSFILL_SANITIZE=$(SANITIZE) -Ccmake.define.CROSSFILL_VARIANTS=$(ISA) \
	  -Cinstall.strip=false . pytest
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 OPENBLAS_NUM_THREADS=1 \
	  TSAN_OPTIONS=halt_on_error=1:die_after_fork=0 setarch -R env \
	  LD_PRELOAD="$$($(CXX) -print-file-name=lib$@.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	  $(SANITIZED)/bin/python -m pytest -q --capture=sys $(TESTS)

test-arm:
	PYTHON=$(PYTHON) tools/test_arm.sh

# The toolchain of macOS, whose threads have stacks of only 512 kB.
# Debian's packages are clang, libc++-dev and libc++abi-dev.
test-clang:
	CXX=clang++ CXXFLAGS="-stdlib=libc++ -DCROSSFILL_PORTABLE -Wframe-larger-than=131072" \
	  $(MAKE) test VENV=.venv-clang BUILD_FLAGS=-Ccmake.define.CROSSFILL_WERROR=ON

wheel:
	PYTHON=$(PYTHON) tools/wheel.sh

check-release:
	PYTHON=$(PYTHON) tools/check_release.sh

clean:
	rm -rf .venv .venv-* build dist wheelhouse

$(VENV)/.tools:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q --upgrade pip
	$(BIN)/python -m pip install -q scikit-build-core pybind11 cmeel-eigen==3.4.1 cmake ninja
	touch $@

# The build folder is kept, so that a change compiles only what it touches.
$(VENV)/.crossfill: VARIANTS := baseline;avx2;avx512
$(VENV)/.native: VARIANTS := native
$(VENV)/.crossfill $(VENV)/.native: $(VENV)/.tools $(PACKAGE)
	@echo "Building crossfill; the first time takes a minute or two."
	$(BIN)/python -m pip install -q --no-build-isolation -Cbuild-dir=$(VENV)/build \
	  '-Ccmake.define.CROSSFILL_VARIANTS=$(VARIANTS)' $(BUILD_FLAGS) .
	touch $@

# Extras are installed by name, which finds the crossfill built above and adds only what it lacks.
$(VENV)/.extra-%: $(VENV)/.crossfill
	$(BIN)/python -m pip install -q --no-compile 'crossfill[$*]'
	touch $@
