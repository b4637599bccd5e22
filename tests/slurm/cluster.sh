# A cluster of two hosts and a head, for run.sh. Each host has its own network, name and shared memory.
# They are joined by a bridge within a private network, which has no route to anything else.
declare -A address=([head]=10.0.0.1 [one]=10.0.0.2 [two]=10.0.0.3)

until_true() {
    deadline=$((SECONDS + $1))
    while [ $SECONDS -lt $deadline ]; do eval "$2" && return; sleep 0.5; done
    echo "timed out: $2" >&2
    return 1
}

boot() {
    unshare --net --uts --mount --ipc \
        sh -c 'hostname "$0"; mount -t tmpfs tmpfs /dev/shm; mkdir -p "$0.sys"; mount -t sysfs sysfs "$0.sys"
            for part in class/net devices/virtual/net; do mount --bind "$0.sys/$part" "/sys/$part"; done
            echo $$ > "$0.pid"; exec sleep infinity' "$1" &
    until_true 10 "[ -s $1.pid ]"
    ip link add name "to-$1" type veth peer name eth0 address "02:00:00:00:00:0${address[$1]##*.}" netns "$(<"$1.pid")"
    ip link set dev "to-$1" master bridge0 up
    ./on "$1" "ip link set dev lo up; ip address add ${address[$1]}/24 dev eth0; ip link set dev eth0 up"
    until_true 10 "./on $1 ip link show dev eth0 | grep -q 'state UP'"
    ./on "$1" "slurmd -D" >> "slurmd-$1.log" 2>&1 &
}

lose() {  # its cable goes first, so that the others are told nothing
    ip link delete dev "to-$1"
    kill -9 $(pgrep --ns "$(<"$1.pid")" --nslist net) 2>/dev/null || true
    rm -r "$1.pid" "spool-$1"  # as it comes back with a clean disk
}

start_the_cluster() {
    hostname head
    for name in "${!address[@]}"; do echo "${address[$name]} $name"; done > hosts
    echo "127.0.0.1 localhost" >> hosts
    mount --bind hosts /etc/hosts
    ip link set dev lo up
    ip link add name bridge0 address 02:00:00:00:00:01 type bridge
    ip address add "${address[head]}/24" dev bridge0
    ip link set dev bridge0 up
    # This stands in for ssh, also for the launchers: ./on HOST COMMAND
    cat > on <<SHELL
#!/bin/bash
host=\$1
shift
exec nsenter --target "\$(<"$PWD/\$host.pid")" --net --uts --mount --ipc bash -c "cd '$PWD'; \$*"
SHELL
    chmod +x on
    mkdir state
    head -c 128 /dev/urandom > munge.key
    chmod 400 munge.key
    export SLURM_CONF=$PWD/slurm.conf
    cat > slurm.conf <<CONF
ClusterName=test
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket=$PWD/munge.socket,cred_expire=10
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2
SlurmdTimeout=20
MessageTimeout=5
KillWait=5
ReturnToService=2
KillOnBadExit=0
MailProg=/bin/true
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool-%n
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd-%n.pid
TmpFS=/dev/shm
NodeName=one,two CPUs=16
PartitionName=test Nodes=ALL Default=YES State=UP
CONF
    munged --foreground --force --key-file=munge.key --socket="$PWD/munge.socket" --pid-file="$PWD/munge.pid" \
        --seed-file="$PWD/munge.seed" > munge.log 2>&1 &
    until_true 10 '[ -S munge.socket ]'
    slurmctld -D > slurmctld.log 2>&1 &
    boot one
    boot two
    until_true 30 '[ "$(sinfo -h -o %t 2>/dev/null)" = idle ]'
}
