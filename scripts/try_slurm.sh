#!/usr/bin/env bash
# Try the cluster features on a throwaway single-node SLURM: a sweep through submitit, the sbatch
# example, and a job that is requeued midway. Needs root, ewnn on the PATH, and Debian's
# slurm-wlm, munge and iproute2. It runs in namespaces of its own, with only a loopback network,
# so every daemon ends with it.
set -euo pipefail

if [ "$$" != 1 ]; then
  exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0"
fi
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # resolvers may not count 127.0.0.1 alone as having IPv4

scripts=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
echo "Working in $work"
export SLURM_CONF=$work/slurm.conf EWNN_OFFLINE=1
cat >slurm.conf <<CONF
ClusterName=ewnn
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF

wait_for() {
  for _ in $(seq 1200); do
    if eval "$1"; then return; fi
    sleep 0.5
  done
  echo "Gave up waiting for: $1" >&2
  exit 1
}

mkdir state spool
(umask 077 && head -c 1024 /dev/urandom >munge.key)
munged --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
  --pid-file="$work/munged.pid" --log-file="$work/munged.log" --seed-file="$work/munged.seed"
slurmctld -D >slurmctld.log 2>&1 &
slurmd -D >slurmd.log 2>&1 &
wait_for '[ "$(sinfo -h -o %T 2>/dev/null)" = idle ]'

echo "== A sweep through submitit. Its warnings about sacct are harmless: there is no accounting."
ewnn train launcher=slurm_cpu data=demo model=logit,lstm horizon=1,2

echo "== The sbatch example"
job=$(sbatch --wait --parsable --array=1-2 "$scripts/array.sbatch" data=demo model=gru)
ewnn compare "runs=[outputs/array-$job]"

echo "== A job that is requeued midway"
long=(data=demo model.epochs=300 checkpoint.seconds=1)
job=$(sbatch --parsable --array=3 "$scripts/array.sbatch" "${long[@]}")
wait_for 'compgen -G "outputs/.checkpoints/*/*.safetensors" >/dev/null'
scontrol requeue "${job}_3"
wait_for '[ "$(squeue -h -o %T)" = PENDING ]'
scontrol update "JobId=${job}_3" StartTime=now
wait_for '[ -z "$(squeue -h)" ]'
grep "Resuming after epoch" "slurm-${job}_3.out"
ewnn train "${long[@]}" horizon=3 hydra.run.dir=unbroken >/dev/null
cmp unbroken/predictions.csv "outputs/array-$job/3/predictions.csv"
echo "The requeued job gave the same predictions as an unbroken run."
