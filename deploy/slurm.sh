#!/bin/bash
#SBATCH --job-name=graphc
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=64G
#SBATCH --time=02:00:00
#SBATCH --requeue
# sbatch deploy/slurm.sh INPUT --out DIR --previous DIR --duplicates latest --max-change 0.25 [options]
# Submit it from the root of a clone on a shared file system,
# with graphc's environment active. A requeued job resumes. Set INTERFACE to use another network
# than the one that the nodes' names are on.
set -euo pipefail
work=$(mktemp -d "$PWD/graphc-$SLURM_JOB_ID-XXXX")
started=()
finish() {
    kill "${started[@]}" 2>/dev/null || true
    wait
    rm -rf "$work"
}
trap finish EXIT

# Other users share these nodes, so each job has certificates of its own.
deploy/make-certificates.sh "$work/tls" 2>/dev/null
sed "s#/etc/graphc#$work#g" deploy/dask.yaml >"$work/dask.yaml"
export DASK_CONFIG=$work/dask.yaml
network=(--protocol tls --no-dashboard --dashboard-address 127.0.0.1:0)
own=(--host "$(hostname)") # Workers listen on the address from which they reach this one.
if [ -n "${INTERFACE:-}" ]; then
    network+=(--interface "$INTERFACE")
    own=()
fi

dask scheduler "${network[@]}" "${own[@]}" --port 0 --scheduler-file "$work/scheduler.json" &
started+=($!)
for _ in $(seq 120); do
    [ -s "$work/scheduler.json" ] && break
    sleep 1
done
address=$(python -c 'import json, sys; print(json.load(open(sys.argv[1]))["address"])' "$work/scheduler.json")

# A tenth of each node's memory is left for the scheduler and the driver.
srun --cpus-per-task "$SLURM_CPUS_PER_TASK" dask worker "$address" "${network[@]}" \
    --nthreads "$SLURM_CPUS_PER_TASK" --memory-limit "$((SLURM_MEM_PER_NODE * 9 / 10))MiB" \
    --local-directory "${DASK_TEMPORARY_DIRECTORY:-/var/tmp}" &
started+=($!)
graphc run "$@" --scheduler "$address" --cluster-timeout 300
