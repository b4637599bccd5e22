#!/bin/bash
# Runs jobs across two hosts, under a private Slurm and under mpirun alone: a stop, a requeue and completion, a second
# job from the other host, and the loss of a host. With the MPICH wheel it also runs an array, a job without progress
# and a rank that dies. It needs root, slurm-wlm, munge and iproute2.
set -euo pipefail
environment=$(realpath "${1:-.venv}")
project=$(cd "$(dirname "$0")/../.." && pwd)
if [ -z "${HPCHEAT_IN_NAMESPACE:-}" ]; then
    for tool in slurmctld slurmd munged ip unshare nsenter pgrep; do
        command -v $tool >/dev/null || { echo "$tool is missing: install slurm-wlm, munge, iproute2 and procps, and run as root" >&2; exit 2; }
    done
    # Every process that it starts ends with it.
    HPCHEAT_IN_NAMESPACE=1 exec unshare --net --uts --mount --pid --fork --kill-child --mount-proc bash "$0" "$environment"
fi
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
trap 'echo "failed at line $LINENO" >&2' ERR
trap 'status=$?; [ $status = 0 ] || tail -n 8 ./*.log ./*.out >&2; rm -rf "$work"; exit $status' EXIT
export HPCHEAT_ENV=$environment PATH=$environment/bin:$PATH OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
if [ -e "$environment/bin/mpiexec" ]; then  # between hosts that share a kernel, the wheel's UCX now and then fails to start
    export MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp
fi
source "$project/tests/slurm/cluster.sh"
start_the_cluster

# The first run of each job is held in mid-task until it is stopped, however fast the machine is.
mkdir hold
cp "$project/tests/slurm/hold.py" hold/sitecustomize.py
input=$project/tests/fixtures/study.yaml
submit() {  # name, script, further variables, options of sbatch
    sbatch --parsable --nodes=2 --ntasks=2 --time=10 --export=ALL,PYTHONPATH="$work/hold",HOLD_NAME="$1$3" \
        -o "$1.out" "${@:4}" "$project/jobs/slurm-$2.sh" "$input" -o "$1.h5" "${arguments[@]}"
}
held() { until_true 100 "[ -e held-$1-one ] || [ -e held-$1-two ]"; }  # so that no two jobs start at once
has_the_direct_table() { cmp <(hpcheat table "$1.h5" cumulants 2>/dev/null) <(hpcheat table direct.h5 cumulants 2>/dev/null); }
ended() {  # job, state, restarts
    scontrol show job "$1" > job.log
    grep -q "JobState=$2" job.log
    grep -q "Restarts=$3" job.log
}

arguments=()
srun=$(submit srun srun "" --time=3 --signal=B:USR1@115)  # this one meets its time limit, and the others are sent the signal
held srun
mpirun=$(submit mpirun mpirun "")
held mpirun
scancel --signal=USR1 --batch "$mpirun"
signalled=(srun mpirun)
if [ -e "$environment/bin/mpiexec" ]; then
    launch="mpiexec -launcher rsh -launcher-exec $work/on -hosts one,two -n 2"
    ranks=$(submit ranks srun "")
    held ranks
    scancel --signal=USR1 "$ranks"  # which goes to the ranks, and not to the script
    signalled+=(ranks)
    arguments=(--set numerics.engine=tempo)
    stuck=$(submit stuck srun ,HOLD_AT=0)
    held stuck
    scancel --signal=USR1 --batch "$stuck"
    crash=$(submit crash srun ,CRASH_RANK=1)
    held crash
    # The last task of an array has the array's own id. The first must not be requeued with it.
    sed 's/"\$@" &/"$@" -o "array$SLURM_ARRAY_TASK_ID.h5" \&/' "$project/jobs/slurm-srun.sh" > array.sh
    array=$(sbatch --parsable --ntasks=2 --time=10 --export=ALL,PYTHONPATH="$work/hold",HOLD_NAME=array --array=0-1 \
        -o array%a.out array.sh "$input")
    held array
    scancel --signal=USR1 --batch "${array}_1"
    timeout 100 script -qec "srun --mpi=pmi2 --pty -n 2 bash -c '[ \$SLURM_PROCID != 0 ] || hpcheat run $input -o pty.h5; true'" pty.out >/dev/null
    grep -q "on 1 rank" pty.out
    echo "a run typed in the shell of srun --pty is serial"
else
    launch="mpirun --mca plm rsh --mca plm_rsh_agent $work/on --host one,two -n 2"
fi
hpcheat run "$input" -o direct.h5 2>/dev/null

# Under mpirun alone, while Slurm's jobs wait in the queue.
mkdir alone
./on one "PYTHONPATH=$work/hold HOLD_NAME=alone $launch hpcheat run $input -o alone.h5 --batch $work/alone" > alone.out 2>&1 &
alone=$!
held alone
if ./on two "hpcheat run $input -o alone.h5" > second.out 2>&1; then false; fi
grep -q "(one process" second.out
echo "a second job from the other host is refused, and told where the first runs"
touch alone/stop
wait $alone || true
grep -q "^Stopped" alone.out
./on two "$launch hpcheat run $input -o alone.h5" > alone.out 2>&1
grep -q "on 2 ranks" alone.out
has_the_direct_table alone
echo "mpirun alone: stopped, and resumed from the other host, with the table of a direct run"

until_true 400 '[ -z "$(squeue -h)" ]'
for kind in "${signalled[@]}"; do
    ended "${!kind}" COMPLETED 1
    grep -q "on 2 ranks" $kind.out
    grep -q "Stopped by SIGUSR1" $kind.out
    grep -q "^Complete" $kind.out
    has_the_direct_table $kind
    echo "$kind: signalled, requeued and completed, with the table of a direct run"
done
[ -e held-srun-one ] && [ -e held-srun-two ] || { echo "the ranks did not compute on both hosts" >&2; false; }
if [ -n "${array:-}" ]; then
    ended "${array}_0" COMPLETED 0
    ended "${array}_1" COMPLETED 1
    echo "one task of an array is requeued alone"
    ended "$stuck" FAILED 0
    grep -q "no progress" stuck.out
    echo "a job without progress is not requeued"
    ended "$crash" FAILED 0
    echo "a rank that dies ends its job"
fi

arguments=(--checkpoint-every 1s)
lost=$(submit lost srun "")
held lost
setsid ./on one "PYTHONPATH=$work/hold HOLD_NAME=cut $launch hpcheat run $input -o cut.h5 ${arguments[*]}" > cut.out 2>&1 &
cut=$!
held cut
sleep 2
lose two
until_true 100 'sinfo -h -n two -o %t | grep -q down'
kill -9 -- -$cut 2>/dev/null || true  # nothing tells a launcher of a silent host, so the user ends it
boot two
until_true 200 '[ -z "$(squeue -h)" ]'
ended "$lost" COMPLETED 1
has_the_direct_table lost
./on two "$launch hpcheat run $input -o cut.h5" > cut.out 2>&1
has_the_direct_table cut
echo "after the loss of a host, Slurm's job is requeued and mpirun's is resumed, each with the table of a direct run"
