# make run        install what is missing, and run the moist bubble
# make test       install what is missing, and run the quick serial and MPI tests
# make test-long  the same for the long tests, and the MPI tests on a grid of four ranks
# make setup      only install, into .venv (docs/start/install.md has the choices)
# make extras     the same, with the libraries for Radiation, GRIB and GeoTIFF
# make docs       build the manual as a site, in build/site
# make lint       check style and types
# make clean      remove what was compiled

RANKS ?= 2
MPIEXEC ?= mpiexec
OUT ?= runs/example

BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -q --ignore tests/mpi --numprocesses auto --maxprocesses 4 --dist worksteal
# Between them these take every branch of the kernels' template. They are checked for faults, but not for layout.
RENDERED := coriolis departures ice diffusion_single swept_single transport_single

# Open MPI's consent to run as root and on more ranks than cores; other MPIs ignore these.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe
export OPENBLAS_NUM_THREADS := 1
export MPIEXEC
# The libraries are installed without bytecode. Unless Python may keep it, every process compiles them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-long setup extras docs lint clean
.NOTPARALLEL:

run: setup
	$(MPIEXEC) -n $(RANKS) $(BIN)/pymoist run moist_bubble --out "$(OUT)" --overwrite

test: extras
	$(PYTEST) -m "not long"
	bash scripts/mpi_tests.sh 3 -m "not long"

test-long: extras
	$(PYTEST) -m long
	bash scripts/mpi_tests.sh 3 -m long -k test_options.py  # which four ranks skip
	bash scripts/mpi_tests.sh 4

setup:
	@bash scripts/setup.sh test

extras:
	@bash scripts/setup.sh test,radiation,weather,geotiff

docs:
	@bash scripts/setup.sh docs
	rm -rf build/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir scripts/manual . build/site
	@echo "Open build/site/index.html"

lint: setup
	@bash scripts/setup.sh lint
	$(BIN)/ruff check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint kernels/*.pyx
	$(BIN)/cython-lint --no-pycodestyle $(RENDERED:%=build/cython/pymoist/kernels/%.pyx)
	$(BIN)/mypy

clean:
	rm -rf build dist
	find pymoist -name '*.so' -delete
