#!/bin/bash
#SBATCH --job-name=daskqr
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=00:10:00
# Submit from the checkout's root, with daskqr installed without the [mpich] extra.
set -euo pipefail

# Load the site's MPI here, for example: module load openmpi
source "${DASKQR_VENV:-.venv}/bin/activate"

# That MPI's own mpiexec learns the nodes from Slurm.
# If you prefer srun, give it --mpi=pmix (Open MPI) or --mpi=pmi2 (MPICH).
mpiexec python examples/native_mpi.py
mpiexec python examples/dask_on_mpi.py
