#!/bin/bash
# Run the units' own commands in three network namespaces, and cut one worker's link in mid-job.
#   rehearse.sh VENV     as root, on Linux with iproute2; a temporary folder stands in for the bucket
set -euo pipefail
venv=$(realpath "${1:?usage: rehearse.sh VENV}")
here=$(dirname "$(realpath "$0")")
work=$(mktemp -d)
hosts=("graphc-$$-scheduler" "graphc-$$-a" "graphc-$$-b")
finish() {
    for host in "${hosts[@]}"; do
        ip netns pids "$host" | xargs -r kill -KILL || true
        ip netns delete "$host" || true
    done 2>/dev/null
    rm -rf "$work"
}
trap finish EXIT

for host in "${hosts[@]}"; do
    ip netns add "$host"
    ip -n "$host" link set lo up
done
ip -n "${hosts[0]}" link add ens5 type bridge
for n in 1 2; do
    ip -n "${hosts[0]}" link add "port$n" type veth peer name ens5 netns "${hosts[n]}"
    ip -n "${hosts[0]}" link set "port$n" master ens5 up
done
for n in 0 1 2; do
    ip -n "${hosts[n]}" address add "10.0.0.1$n/24" dev ens5
    ip -n "${hosts[n]}" link set ens5 up
done

"$here/../make-certificates.sh" "$work/tls" 2>/dev/null
sed "s#/etc/graphc#$work#g" "$here/../dask.yaml" >"$work/dask.yaml"
"$venv/bin/graphc" generate 2250000 "$work/ratings.csv"
"$venv/bin/graphc" run "$work/ratings.csv" --out "$work/undisturbed" --quiet
set -a
# shellcheck source=/dev/null
. "$here/environment.example"
set +a
export JOB_INPUT=$work/ratings.csv JOB_OUT=$work/out DASK_CONFIG=$work/dask.yaml GRAPHC_PARTITION_SIZE=2MB

start() {
    line=$(sed -n "s#^ExecStart=##p" "$here/graphc-$2.service" |
        sed "s#/opt/graphc#$venv#; s#/etc/graphc#$here#; s#/var/lib/graphc#$work/$1#")
    ip netns exec "$1" sh -c "exec $line" >"$work/$1-$2.log" 2>&1 &
}
await() {
    timeout 20 sh -c "until $1; do sleep 0.1; done" || { tail "$work"/*.log; exit 1; }
}
start "${hosts[0]}" scheduler
for n in 1 2; do
    start "${hosts[n]}" worker
    await "grep -qs 'Registered to' $work/${hosts[n]}-worker.log"
done
start "${hosts[0]}" job
job=$!
await "ls $work/out/_graphc/work/ingest-*/*.checkpoint >/dev/null 2>&1"
ip -n "${hosts[0]}" link set port2 down
echo "Cut the link of worker b at $(date +%T)."
status=0
wait "$job" || status=$?
grep -v '^{"format_version"' "$work/${hosts[0]}-job.log"
disown -a
[ "$status" -eq 0 ]
"$venv/bin/python" -c 'import graphc, sys; sys.exit(graphc.open(sys.argv[1]).labels() != graphc.open(sys.argv[2]).labels())' \
    "$work/out" "$work/undisturbed"
echo "The job finished at $(date +%T), with the labels of an undisturbed run."
