#!/usr/bin/env bash
# On a one-node Slurm on loopback, the job array and Nipype's plugin must give a local run's tables.
# Needs root on Debian.
set -euo pipefail
command -v slurmctld > /dev/null || apt-get install -y slurm-wlm munge
scratch=$(mktemp -d)
chmod 755 "$scratch"
trap 'kill $(jobs -p) 2> /dev/null; wait; rm -rf "$scratch"' EXIT
export SLURM_CONF=$scratch/slurm.conf PATH=$BIN:$PATH

mungekey --create --keyfile "$scratch/munge.key"
munged --foreground --force --key-file "$scratch/munge.key" --socket "$scratch/munge.socket" \
    --pid-file "$scratch/munge.pid" --seed-file "$scratch/munge.seed" 2> "$scratch/munge.log" &
cat > "$SLURM_CONF" << CONF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$scratch/munge.socket
SlurmUser=root
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=12000
PartitionName=all Nodes=localhost Default=YES
CONF
sleep 1
slurmctld -D 2> "$scratch/slurmctld.log" &
slurmd -D -N localhost 2> "$scratch/slurmd.log" &
for _ in $(seq 30); do sinfo --noheader 2> /dev/null | grep -q idle && break; sleep 1; done
sinfo --noheader | grep idle || { cat "$scratch"/*.log; exit 1; }

tractrel-tools demo "$scratch/bids" --people 2
options=(--atlas "$scratch/bids/sourcedata/demo" --session-label 1 --fill-candidates 1000)
for level in participant group; do
    tractrel "$scratch/bids" "$scratch/plugin" $level "${options[@]}" --use-plugin deploy/slurm/plugin.yml
    tractrel "$scratch/bids" "$scratch/local" $level "${options[@]}"
done
scontrol show jobs --oneliner | grep -c 'JobState=COMPLETED' | sed 's/$/ jobs ran through the plugin/'
CPUS=1 MEMORY=4G deploy/slurm/submit.sh "$scratch/bids" "$scratch/array" "${options[@]}"
for _ in $(seq 900); do [ -z "$(squeue --noheader)" ] && break; sleep 1; done

cd "$scratch/local"
for table in group/*.tsv sub-*/*/dwi/*.tsv; do
    cmp "$table" "../plugin/$table"
    cmp "$table" "../array/$table"
done
echo "The job array and the plugin gave the tables of the local run."
