#!/usr/bin/env bash
# with-slurm.sh COMMAND...: runs the command beside a real single-node Slurm, with CQ_TEST_SLURM=1.
#
# Slurm lives in namespaces of its own: their network is the loopback device alone, and every process in them ends
# with the command. Where Slurm cannot run, the command runs without it and CQ_TEST_SLURM says why.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
isolate=(unshare --net --uts --pid --fork --kill-child --mount-proc)

if [[ ${CQ_TEST_SLURM:-} != starting ]]; then
  if ! type slurmctld slurmd sbatch munged ip &>/dev/null; then
    CQ_TEST_SLURM="needs the packages slurm-wlm, munge and iproute2" exec "$@"
  elif [[ $EUID -ne 0 ]] || ! "${isolate[@]}" true 2>/dev/null; then
    CQ_TEST_SLURM="needs root, and the right to make namespaces, to start Slurm" exec "$@"
  fi
  CQ_TEST_SLURM=starting exec "${isolate[@]}" bash "$0" "$@"
fi

hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # getaddrinfo takes a host with only 127.0.0.1 for one without IPv4
state=$(mktemp -d)
trap 'jobs -p | xargs -r kill || true; wait; rm -rf "$state"' EXIT
chmod 755 "$state"
mkdir "$state/controller" "$state/node"

(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
munged --foreground --key-file="$state/munge.key" --socket="$state/munge.socket" --pid-file="$state/munge.pid" \
  --seed-file="$state/munge.seed" &>"$state/munged.log" &

export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$state/munge.socket
SlurmUser=root
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=main Nodes=localhost Default=YES State=UP
PartitionName=other Nodes=localhost State=UP
END

# wait_until COMMAND...: for at most a minute.
wait_until() {
  local deadline=$((SECONDS + 60))
  while [[ $SECONDS -lt $deadline ]]; do
    "$@" && return
    sleep 0.2
  done
  echo "Slurm did not start:" >&2
  tail -n 20 "$state"/*.log >&2
  exit 1
}

node_is_idle() {
  [[ $(sinfo --noheader --partition=main --format=%T 2>/dev/null) == idle ]]
}

wait_until test -S "$state/munge.socket"
slurmctld -D &>"$state/slurmctld.log" &
slurmd -D &>"$state/slurmd.log" &
wait_until node_is_idle

CQ_TEST_SLURM=1 "$@"
