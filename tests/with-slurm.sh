#!/usr/bin/env bash
# Runs a command with a one-node Slurm of its own on loopback, and waits for the jobs that it submits.
# Needs root, and Debian's slurmctld, slurmd, slurm-client and munge.
set -euo pipefail

home=$(mktemp -d)
chmod 755 "$home"
mkdir "$home/state" "$home/spool"
stop() {
  for daemon in slurmd slurmctld munged; do
    [ ! -f "$home/$daemon.pid" ] || kill "$(cat "$home/$daemon.pid")" || true
  done
  sleep 1
  rm -rf "$home"
}
trap stop EXIT

export SLURM_CONF=$home/slurm.conf
printf '%s\n' >"$SLURM_CONF" \
  ClusterName=fountainsim SlurmUser=root 'SlurmctldHost=localhost(127.0.0.1)' \
  CommunicationParameters=NoCtldInAddrAny,NoInAddrAny "AuthInfo=socket=$home/munge.socket" \
  ProctrackType=proctrack/linuxproc SelectType=select/cons_tres SelectTypeParameters=CR_CPU \
  SchedulerParameters=batch_sched_delay=0 "StateSaveLocation=$home/state" "SlurmdSpoolDir=$home/spool" \
  "SlurmctldPidFile=$home/slurmctld.pid" "SlurmctldLogFile=$home/slurmctld.log" \
  "SlurmdPidFile=$home/slurmd.pid" "SlurmdLogFile=$home/slurmd.log" \
  'NodeName=localhost NodeAddr=127.0.0.1 CPUs=1' 'PartitionName=test Nodes=localhost Default=YES State=UP'

mungekey --create --keyfile "$home/munge.key"
munged --key-file="$home/munge.key" --socket="$home/munge.socket" --seed-file="$home/munge.seed" \
  --pid-file="$home/munged.pid" --log-file="$home/munged.log"
slurmctld
slurmd -N localhost

# Polls for up to two minutes until `$2 ...` prints `$1`.
await() {
  local expected=$1
  shift
  for _ in $(seq 120); do
    output=$("$@") && [ "$output" = "$expected" ] && return
    sleep 1
  done
  tail "$home"/*.log >&2
  return 1
}
await idle sinfo --noheader --format=%T
"$@"
await "" squeue --noheader
