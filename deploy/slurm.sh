#!/bin/bash
#SBATCH --job-name=graphc
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#SBATCH --requeue
# sbatch deploy/slurm.sh INPUT --out DIR --previous DIR --duplicates latest --max-change 0.25 [options]
# This small job holds the driver and the scheduler. It submits a job for each worker, and cancels those when it ends.
# Submit it from the root of a clone on a shared file system, with graphc's environment active. A requeued job resumes.
set -euo pipefail
work=$(mktemp -d "$PWD/graphc-$SLURM_JOB_ID-XXXX")
trap 'rm -rf "$work"' EXIT

# Other users share these nodes, so each job has certificates of its own.
deploy/make-certificates.sh "$work/tls" 2>"$work/openssl.log" || { cat "$work/openssl.log" >&2; exit 1; }
sed "s#/etc/graphc#$work#g" deploy/dask.yaml >"$work/dask.yaml"
DASK_CONFIG=$work/dask.yaml python deploy/slurm_cluster.py \
    --workers "${WORKERS:-2}" --cores "${CORES:-16}" --memory "${MEMORY:-64GiB}" --walltime "${WALLTIME:-04:00:00}" \
    -- graphc run --cluster-timeout "${QUEUE_SECONDS:-3600}" "$@"
