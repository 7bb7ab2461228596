#!/usr/bin/env bash
# On a one-node Slurm on loopback, the job array and Nipype's plugin must give a local run's tables.
# A job that is cancelled, and one that is killed for its memory, must each fail only its own scan.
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
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=1
JobAcctGatherParams=OverMemoryKill
MaxArraySize=2
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=12000
PartitionName=all Nodes=localhost Default=YES
CONF
sleep 1
slurmctld -D 2> "$scratch/slurmctld.log" &
slurmd -D -N localhost 2> "$scratch/slurmd.log" &
for _ in $(seq 30); do sinfo --noheader 2> /dev/null | grep -q idle && break; sleep 1; done
sinfo --noheader | grep idle || { cat "$scratch"/*.log; exit 1; }

tractrel-tools demo "$scratch/bids" --people 3
cp "$scratch"/bids/sourcedata/truth/sub-03_ses-1_*_xfm.h5 "$scratch/bids/sub-03/ses-1/dwi"
read -ra options <<< "--session-label 1 ${OPTIONS:---fill-candidates 1000}"
options+=(--atlas "$scratch/bids/sourcedata/demo")
plugin=("${options[@]}" --use-plugin deploy/slurm/plugin.yml --work-dir "$scratch/work")
for level in participant group; do
    tractrel "$scratch/bids" "$scratch/local" $level "${options[@]}" --work-dir "$scratch/work"
done

# The work folder now holds results that a lost job could pass off as its own.
touch "$scratch"/bids/sub-0[12]/ses-1/dwi/*_tractogram.*
mkdir "$scratch/faulty"
cat > "$scratch/faulty/sbatch" << SCRIPT
#!/usr/bin/env bash
case "\${*: -1}" in
    *sub_01*_label.sh) said=\$($(command -v sbatch) --hold "\$@"); scancel "\${said##* }"; echo "\$said" ;;
    *sub_02*_label.sh) exec $(command -v sbatch) "\${@:1:\$#-1}" --mem=40M "\${@: -1}" ;;
    *) exec $(command -v sbatch) "\$@" ;;
esac
SCRIPT
chmod +x "$scratch/faulty/sbatch"
code=0
PATH=$scratch/faulty:$PATH tractrel "$scratch/bids" "$scratch/plugin" participant "${plugin[@]}" \
    2> "$scratch/faulty.log" || code=$?
tail -4 "$scratch/faulty.log"
test $code = 1
grep -q "2 of 3 scans failed" "$scratch/faulty.log"
for person in 01 02; do
    grep -q "sub-${person}_ses-1: its job .* was killed" "$scratch/faulty.log"
    grep -q '"State": "failed"' "$scratch/plugin/sub-$person"/ses-1/dwi/*_record.json
done
grep -rqi "exceeded.*memory limit" "$scratch/slurmd.log" "$scratch/work" --include '*.log' --include '*.out'
for level in participant group; do
    tractrel "$scratch/bids" "$scratch/plugin" $level "${plugin[@]}"
done
scontrol show jobs --oneliner | grep -c 'JobState=COMPLETED' | sed 's/$/ jobs ran through the plugin/'

# Three people need two arrays here.
CPUS=1 MEMORY=4G deploy/slurm/submit.sh "$scratch/bids" "$scratch/array" "${options[@]}"
for _ in $(seq 900); do [ -z "$(squeue --noheader)" ] && break; sleep 1; done

cd "$scratch/local"
for table in group/*.tsv sub-*/*/dwi/*.tsv; do
    cmp "$table" "../plugin/$table"
    cmp "$table" "../array/$table"
done
echo "The job array and the plugin gave the tables of the local run."
