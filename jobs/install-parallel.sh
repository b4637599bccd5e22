#!/bin/bash
# Installs hpcheat in a new virtual environment, with mpi4py and h5py built against the site's MPI and
# parallel HDF5. Load their modules first, and the same ones in the job script. Where modules exist only on
# compute nodes, as on MeluXina, run this inside an allocation.
#
#     bash jobs/install-parallel.sh [.venv-parallel]
#
# MPICC names the MPI compiler. HDF5_DIR or HDF5_PKGCONFIG_NAME names the HDF5, if it is not found.
set -euo pipefail
environment=${1:-.venv-parallel}
project=$(cd "$(dirname "$0")/.." && pwd)
export MPICC=${MPICC:-mpicc}

fail() { echo "$0: $1" >&2; exit 2; }
command -v "$MPICC" >/dev/null || fail "$MPICC was not found. Load the site's MPI module, or set MPICC."
[ ! -e "$environment/bin/mpiexec" ] || fail "$environment holds an MPI of its own. Choose a new folder."

if [ -z "${HDF5_DIR:-}${HDF5_PKGCONFIG_NAME:-}" ]; then
    if [ -n "${EBROOTHDF5:-${HDF5_ROOT:-}}" ]; then  # set by EasyBuild's and Spack's modules
        export HDF5_DIR=${EBROOTHDF5:-$HDF5_ROOT}
    elif pkg-config --exists hdf5-openmpi 2>/dev/null; then  # Debian and Ubuntu
        export HDF5_PKGCONFIG_NAME=hdf5-openmpi
    fi
fi

"${PYTHON:-python3}" -m venv "$environment"
pip=("$environment/bin/python" -m pip install --quiet)
"${pip[@]}" --upgrade pip setuptools wheel packaging pkgconfig cython numpy
# A cached wheel may have been built against another MPI.
"${pip[@]}" --no-cache-dir --no-binary mpi4py mpi4py
CC=$MPICC HDF5_MPI=ON "${pip[@]}" --no-cache-dir --no-build-isolation --no-binary h5py h5py ||
    fail "h5py did not build. Load a parallel HDF5 module, or set HDF5_DIR."
"${pip[@]}" --editable "$project"

"$environment/bin/python" -c 'import h5py, sys; sys.exit(not h5py.get_config().mpi)' ||
    fail "h5py has no MPI support. Remove $environment, and try again with a parallel HDF5."
touch "$environment/site-mpi"
echo "Ready. Submit with: HPCHEAT_ENV=$environment sbatch jobs/slurm-srun.sh INPUT.yaml"
