PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
OLDEST := $(abspath $(VENV))-oldest
PIP := $(BIN)/python -m pip install --quiet --no-compile
OLDEST_PIP := $(BIN)/python -m pip --python $(OLDEST) install --quiet --no-compile
PYTEST := $(BIN)/python -m pytest -q
BUILD_INPUTS := pyproject.toml setup.py $(wildcard daskqr/kernel/native/*pp)
# Packages are compiled as they are first imported. Unless that is kept, each process of a test does it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test test-oldest test-cluster test-slurm test-openmpi test-asan test-install lint wheel

demo: $(VENV)/.has-demo
	$(BIN)/python examples/flights.py

quick: lint
	$(PYTEST) -n 2 --dist worksteal --quick

test: $(VENV)/.has-test
	$(PYTEST) -n 2 --dist worksteal

# The lowest versions that pyproject.toml allows. To add a test, name it in slice.txt; a name that is gone is an error.
# It leaves out a table of categorical periods, which the oldest Arrow cannot make.
test-oldest: $(OLDEST)/.has-daskqr
	$(OLDEST)/bin/python -m pytest -q --disable-warnings @tests/oldest/slice.txt

test-cluster: $(VENV)/.has-test
	PYTHON=$(BIN)/python docker/with-engine $(PYTEST) -m containers tests/containers

test-slurm: $(VENV)/.has-test
	tests/slurm/with-slurm $(PYTEST) -m slurm tests/slurm

# Needs Debian's openmpi-bin and libscalapack-openmpi2.2. It leaves out slow tests that try Dask, and not the library.
test-openmpi: $(VENV)/.has-test
	$(PIP) --prefix $(VENV)/openmpi5 "openmpi>=5,<6"
	MPIEXEC=mpiexec.openmpi MPI4PY_LIBMPI=libmpi.so.40 $(PYTEST) -n 2 --dist loadscope tests/mpi tests/cluster tests/bench tests/panels/test_on_mpi.py \
	  -m "mpi or two_mpis" -k "not (laptop or strangers or cannot_start or nannies or dask_mpi or under_mpiexec)"

# The sanitized kernel comes first on the path. Python itself leaks by design.
test-asan: $(VENV)/.has-test
	rm -rf build && mkdir -p build/asan
	CXXFLAGS="-fsanitize=address -fno-omit-frame-pointer" $(PIP) --no-deps --target build/asan .
	export PYTHONPATH=$(CURDIR)/build/asan ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
	  LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" && \
	$(BIN)/python -c "import daskqr_native.portable as k; assert b'__asan_report' in open(k.__file__, 'rb').read()" && \
	$(PYTEST) -n 2 tests/kernel -k "not (lapack or does_not_grow)"
	rm -rf build

test-install: $(VENV)/.has-test
	$(PYTEST) -m install tests/test_install.py

# auditwheel names the oldest manylinux that the symbols allow, and fails if there is none.
wheel: $(VENV)/.has-pip
	$(PIP) --group wheel
	rm -rf build/wheel
	DASKQR_REQUIRE_KERNEL=1 $(BIN)/python -m build --outdir build/wheel
	PATH="$(BIN):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl
	rm -rf build/wheel

lint: $(VENV)/.has-test
	$(PIP) --group lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.has-pip:
	$(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	touch $@

.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: $(VENV)/.has-pip $(BUILD_INPUTS)
	$(PIP) --editable ".[$*]"
	touch $@

$(OLDEST)/.has-libraries: $(VENV)/.has-pip pyproject.toml tests/oldest/requirements.py
	$(PYTHON) -m venv --clear --without-pip $(OLDEST)
	$(BIN)/python tests/oldest/requirements.py > $(OLDEST)/requirements.txt
	$(OLDEST_PIP) --requirement $(OLDEST)/requirements.txt
	touch $@

# The kernel needs none of these libraries, so this compiles nothing, and finds what .has-test built in the checkout.
$(OLDEST)/.has-daskqr: $(OLDEST)/.has-libraries $(VENV)/.has-test
	CC=false CXX=false $(OLDEST_PIP) --no-deps --no-build-isolation --editable .
	touch $@
