# Each target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BUILDER ?= $(PYTHON)
OQUPY_PYTHON ?= python3
RANKS ?= 2
KILLS ?= 130
DRAWS ?= 1000
FIRST_SEED ?= 894000
CHAINS ?= 100
FIRST_CHAIN ?= 881000

export PATH := $(abspath $(VENV))/bin:$(PATH)
# Open MPI refuses more ranks than cores, which the tests use.
export OMPI_MCA_rmaps_base_oversubscribe = 1
export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe
READY = $(VENV)/installed
RUN = env mpiexec -n $(RANKS) hpcheat run
PY = $(VENV)/bin/python
# A launcher signals its whole process group when a rank dies. This gives it one of its own, and a time limit.
ALONE = $(PY) benchmarks/launching.py

.PHONY: demo test test-long test-slurm test-manual lint docs wheel paper examples benchmark trials kills

demo: $(READY)
	$(RUN) inputs/demo.yaml -o results/demo.h5
	$(PY) -m hpcheat analyse results/demo.h5

test: $(READY)
	$(ALONE) mpiexec -n 5 python -m mpi4py -m pytest -x -q --with-mpi -p no:cacheprovider tests/mpi
	$(PY) -m pytest -q -n 2 --dist worksteal --ignore tests/mpi -m "not long and not trial"

test-long: $(READY)
	$(PY) -m pytest -q -n 2 --dist worksteal --ignore tests/mpi -m "long and not trial"

test-slurm: $(READY)
	bash tests/slurm/run.sh $(VENV)

test-manual:
	bash tests/manual/run.sh $(PYTHON) $(BUILDER)

lint: $(READY)
	$(PY) -m pip install -q -e ".[lint]"
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

docs: $(READY)
	$(PY) -m pip install -q -e ".[docs]"
	$(PY) -m mkdocs build --strict

# One wheel for every Python from 3.10 on, with the kernel in it.
wheel: $(READY)
	rm -rf build dist
	$(PY) -m pip wheel -q --no-deps -w dist .
	$(PY) -m zipfile -l dist/*-abi3-*.whl | grep kernel.abi3.so

paper: $(READY)
	for input in inputs/paper/*.yaml; do $(RUN) $$input -o results/paper/$$(basename $$input .yaml).h5 || exit; done
	$(PY) analysis/paper.py results/paper figures

examples: $(READY)
	for input in inputs/examples/*.yaml; do $(RUN) $$input -o results/examples/$$(basename $$input .yaml).h5 || exit; done
	for n in 3 4 6 9 12; do $(RUN) inputs/chains/xxz_length.yaml --set parameters.n=$$n -o results/examples/xxz_$$n.h5 || exit; done
	$(RUN) inputs/chains/local_baths_21.yaml -o results/examples/local_baths_21.h5
	$(PY) analysis/examples.py results/examples figures

benchmark: $(READY) .venv-oqupy/installed .venv-qutip/installed
	mkdir -p figures
	$(PY) benchmarks/machines.py .venv-oqupy/bin/python .venv-qutip/bin/python inputs/models
	$(PY) benchmarks/machines.py .venv-oqupy/bin/python .venv-qutip/bin/python inputs/studies
	$(PY) benchmarks/first_look.py .venv-oqupy/bin/python .venv-qutip/bin/python
	$(PY) benchmarks/fluctuations.py .venv-oqupy/bin/python
	$(PY) benchmarks/gradients.py .venv-oqupy/bin/python
	$(PY) benchmarks/slow_drives.py
	$(PY) benchmarks/paths.py
	$(PY) benchmarks/kernel.py
	$(PY) benchmarks/cycles.py .venv-oqupy/bin/python
	$(PY) benchmarks/growth.py .venv-oqupy/bin/python figures/cost.png
	$(PY) benchmarks/spectra.py .venv-oqupy/bin/python
	$(PY) benchmarks/peers.py .venv-oqupy/bin/python .venv-qutip/bin/python
	$(PY) benchmarks/dots.py .venv-oqupy/bin/python .venv-qutip/bin/python
	$(PY) benchmarks/kondo.py
	$(PY) benchmarks/jumps.py .venv-oqupy/bin/python .venv-qutip/bin/python
	$(PY) benchmarks/chains.py .venv-oqupy/bin/python wire_16 wire_12_steady dephased_30 local_baths_21 xxz_16
	$(PY) benchmarks/files.py
	$(PY) benchmarks/maps.py
	$(PY) benchmarks/speed.py .venv-oqupy/bin/python
	$(PY) benchmarks/efficiency.py

# About an hour and a half on two cores.
trials: $(READY) .venv-oqupy/installed kills
	$(PY) -m pytest -q -n 2 --dist worksteal --ignore tests/mpi -m trial
	cd benchmarks && python -m trial $(DRAWS) --first-seed $(FIRST_SEED) --oqupy ../.venv-oqupy/bin/python
	cd benchmarks && python -m trial $(CHAINS) --first-seed $(FIRST_CHAIN) --oqupy ../.venv-oqupy/bin/python \
		--kinds chain-leads chain-jumps chain-steady
	$(PY) benchmarks/demands.py

# In a PID namespace with a /dev/shm of its own, and with 4 GB for each process. Under parallel HDF5 too, if
# jobs/install-parallel.sh has been run.
kills: $(READY)
	setsid --wait unshare --map-root-user --pid --fork --kill-child --mount-proc sh -c \
		'mount -t tmpfs -o size=1g tmpfs /dev/shm && exec prlimit --as=4000000000 "$$@"' sh \
		env OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
		$(PY) benchmarks/kills.py $(KILLS) $(PY) $(wildcard .venv-parallel/bin/python)

# An environment from jobs/install-parallel.sh keeps the site's MPI.
$(READY): setup.cfg hpcheat/engines/backends/kernel.c
	test -x $(PY) || $(PYTHON) -m venv $(VENV)
	$(PY) -m pip install -q -e ".[$$(test -e $(VENV)/site-mpi || echo mpich,)test]"
	touch $@

# OQuPy needs NumPy 1, which has no wheel from Python 3.13 on. Built from source, it would lack its BLAS and spoil the unit.
.venv-oqupy/installed: override PYTHON = $(OQUPY_PYTHON)
.venv-oqupy/installed: PEER = oqupy==0.5.0
.venv-qutip/installed: PEER = qutip[graphics]>=5.1
.venv-oqupy/installed .venv-qutip/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q --only-binary numpy "$(PEER)"
	touch $@
