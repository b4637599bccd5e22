#!/bin/bash -l
# sbatch -A PROJECT jobs/meluxina.sh INPUT.yaml [options of hpcheat run]
# For ICHEC's users on MeluXina. This script has not been run there: see docs/cluster.md.
#SBATCH --job-name=hpcheat
#SBATCH --partition=cpu
#SBATCH --qos=default
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=128
#SBATCH --hint=nomultithread
#SBATCH --time=48:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm signals this script alone (B:), and the ranks learn of it from a file: not every launcher passes signals on.
batch=$PWD/.hpcheat-job-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}
trap 'touch "$batch/stop"; interrupted=1' USR1
trap 'rm -rf "$batch"' EXIT
mkdir -p "$batch" || exit 2

# The same as for jobs/install-parallel.sh. They exist on compute nodes only, where `module spider HDF5` lists them.
module load "env/release/${HPCHEAT_RELEASE:-2024.1}" || exit 2
module load ${HPCHEAT_MODULES:-Python/3.12.3-GCCcore-13.3.0 HDF5/1.14.5-gompi-2024a} || exit 2
source "${HPCHEAT_ENV:-.venv-parallel}/bin/activate" || exit 2

# If a rank dies, the rest must not wait for it until the time limit.
srun --kill-on-bad-exit=1 ${HPCHEAT_PMI:+--mpi="$HPCHEAT_PMI"} hpcheat run --batch "$batch" "$@" &
launcher=$!
interrupted=1
while [ -n "$interrupted" ]; do  # the signal ends a wait early
    interrupted=
    wait "$launcher"
    status=$?
done
# A launcher may report its own killing of the last ranks, in place of their status.
[ ! -s "$batch/status" ] || status=$(<"$batch/status")

if [ "$status" -eq 75 ]; then
    if [ "${SLURM_RESTART_COUNT:-0}" -ge "${HPCHEAT_MAX_REQUEUES:-50}" ]; then
        echo "Not requeued: the job has used its HPCHEAT_MAX_REQUEUES. Submit it again to resume." >&2
    elif [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then  # one task's SLURM_JOB_ID also names its whole array
        scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
    else
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit "$status"
