#!/bin/bash
# sbatch jobs/slurm-mpirun.sh INPUT.yaml [options of hpcheat run]
# Five minutes before the time limit the ranks checkpoint, and the job puts itself back in the queue.
#SBATCH --job-name=hpcheat
#SBATCH --ntasks=32
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm signals this script alone (B:), and the ranks learn of it from a file: not every launcher passes signals on.
batch=$PWD/.hpcheat-job-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}
trap 'touch "$batch/stop"; interrupted=1' USR1
trap 'rm -rf "$batch"' EXIT
mkdir -p "$batch" || exit 2

# Load here the modules that the environment was built with.
source "${HPCHEAT_ENV:-.venv}/bin/activate" || exit 2

mpirun -n "$SLURM_NTASKS" hpcheat run --batch "$batch" "$@" &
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
