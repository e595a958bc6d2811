#!/bin/bash
# Start a Slurm of one node on loopback, and submit the recipe to it: a good night, a bad one, and one that is cancelled.
# Needs slurm-wlm and munge, and an active environment with graphc and dask-jobqueue.
. "$(dirname "$0")/common.sh"
isolate

mkdir /run/munge spool state
mungekey --create --keyfile munge.key
munged --force --key-file "$PWD/munge.key" --log-file "$PWD/munge.log" --seed-file "$PWD/munge.seed"
export SLURM_CONF=$PWD/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=rehearsal
SlurmctldHost=localhost
SlurmUser=root
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES
END
slurmctld -D >slurmctld.log 2>&1 &
slurmd -D >slurmd.log 2>&1 &
await sh -c 'sinfo --noheader | grep idle' || { cat slurm*.log; exit 1; }

cp -r "$clone/deploy" .
make_ratings data
export WORKERS=2 CORES=1 MEMORY=2GiB
job=(deploy/slurm.sh data/ratings --out data/clusters --previous data/clusters --duplicates latest --max-change 0.25 --shards 2)
is_all_gone() { [ -z "$(squeue --noheader)" ] && ! compgen -G 'graphc-*'; }

sbatch --wait --output night.log "${job[@]}" || { cat ./*.log slurm-*.out; exit 1; }
cat night.log
graphc run data/ratings --out alone --duplicates latest --quiet >/dev/null
python -c 'import graphc; assert graphc.open("data/clusters").labels() == graphc.open("alone").labels()'
await is_all_gone

spoil_ratings data
exits_with 3 sbatch --wait "${job[@]}"
await is_all_gone

number=$(sbatch --parsable "${job[@]}" --effort high)
await sh -c 'squeue --noheader --name graphc-worker --states RUNNING | grep .'
scancel "$number"
await is_all_gone
echo "Slurm ran a night on workers of its own, and refused a bad one. No job or key was left, even after scancel."
