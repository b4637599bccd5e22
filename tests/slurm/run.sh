#!/bin/bash
# Runs the generic job scripts under a private one-node Slurm, through a time-limit signal, a requeue and
# completion; also as an array, without progress, and with a rank that dies.
# It needs root, slurm-wlm, munge and iproute2, and sees no network but its own loopback.
set -euo pipefail
environment=$(realpath "${1:-.venv}")
project=$(cd "$(dirname "$0")/../.." && pwd)
if [ -z "${HPCHEAT_IN_NAMESPACE:-}" ]; then
    for tool in slurmctld slurmd munged ip unshare; do
        command -v $tool >/dev/null || { echo "$tool is missing: install slurm-wlm, munge and iproute2, and run as root" >&2; exit 2; }
    done
    HPCHEAT_IN_NAMESPACE=1 exec unshare --net --uts bash "$0" "$environment"
fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # the resolver answers only if there is an address besides 127.0.0.1
hostname localhost
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
daemons=()
finish() {
    status=$?
    [ "$status" = 0 ] || tail -n 30 ./*.log ./*.out >&2 || true
    scancel --me 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$work"
    exit "$status"
}
trap finish EXIT

mkdir state spool
head -c 128 /dev/urandom > munge.key
chmod 400 munge.key
export SLURM_CONF=$work/slurm.conf HPCHEAT_ENV=$environment OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
cat > slurm.conf <<CONF
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket,cred_expire=10
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2
KillOnBadExit=0
MailProg=/bin/true
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=16
PartitionName=test Nodes=ALL Default=YES State=UP
CONF
munged --foreground --force --key-file=munge.key --socket="$work/munge.socket" --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" > munge.log 2>&1 &
daemons+=($!)
until_true() {
    deadline=$((SECONDS + $1))
    while [ $SECONDS -lt $deadline ]; do eval "$2" && return; sleep 1; done
    echo "timed out: $2" >&2
    return 1
}
until_true 10 '[ -S munge.socket ]'
slurmctld -D > slurmctld.log 2>&1 &
daemons+=($!)
slurmd -D > slurmd.log 2>&1 &
daemons+=($!)
until_true 30 '[ "$(sinfo -h -o %t 2>/dev/null)" = idle ]'

# The first run of each job is held in mid-task until Slurm's signal has come, however fast the machine is.
mkdir hold
cp "$project/tests/slurm/hold.py" hold/sitecustomize.py
input=$project/tests/fixtures/study.yaml
submit() {  # name, script, further variables, options of sbatch
    sleep 4  # MPICH's start-up can fail if many jobs start at once on few cores
    sbatch --parsable --ntasks=2 --time=2 --signal=B:USR1@80 --export=ALL,PYTHONPATH="$work/hold$3" -o "$1.out" \
        "${@:4}" "$project/jobs/slurm-$2.sh" "$input" -o "$1.h5" "${arguments[@]}"
}
arguments=()
srun=$(submit srun srun "")
mpirun=$(submit mpirun mpirun "")
ranks=$(submit ranks srun "" --signal=USR1@80)  # the signal goes to the ranks, and not to the script
arguments=(--set numerics.engine=tempo)
stuck=$(submit stuck srun ,HOLD_AT=0)
crash=$(submit crash srun ,CRASH_RANK=1 --signal=B:USR1@1)
# The last task of an array has the array's own id. The first must not be requeued with it.
sed 's/"\$@" &/"$@" -o "array$SLURM_ARRAY_TASK_ID.h5" \&/' "$project/jobs/slurm-srun.sh" > array.sh
sleep 4
array=$(sbatch --parsable --ntasks=2 --time=2 --signal=B:USR1@80 --export=ALL,PYTHONPATH="$work/hold" --array=0-1 \
    -o array%a.out array.sh "$input")

hpcheat=$environment/bin/hpcheat
"$hpcheat" run "$input" -o direct.h5 2>/dev/null
timeout 100 script -qec "srun --mpi=pmi2 --pty -n 2 bash -c '[ \$SLURM_PROCID != 0 ] || $hpcheat run $input -o pty.h5; true'" pty.out >/dev/null
grep -q "on 1 rank" pty.out
echo "a run typed in the shell of srun --pty is serial"
until_true 400 '[ -z "$(squeue -h)" ]'

ended() {  # job, state, restarts
    scontrol show job "$1" > job.log
    grep -q "JobState=$2" job.log
    grep -q "Restarts=$3" job.log
}
for kind in srun mpirun ranks; do
    ended "${!kind}" COMPLETED 1
    grep -q "on 2 ranks" $kind.out
    grep -q "Stopped by SIGUSR1" $kind.out
    grep -q "^Complete" $kind.out
    cmp <("$hpcheat" table $kind.h5 cumulants 2>/dev/null) <("$hpcheat" table direct.h5 cumulants 2>/dev/null)
    echo "$kind: signalled, requeued and completed, with the table of a direct run"
done
ended "${array}_0" COMPLETED 0
ended "${array}_1" COMPLETED 1
echo "one task of an array is requeued alone"
ended "$stuck" FAILED 0
grep -q "no progress" stuck.out
echo "a job without progress is not requeued"
ended "$crash" FAILED 0
echo "a rank that dies ends its job"
