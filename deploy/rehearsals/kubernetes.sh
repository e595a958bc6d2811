#!/bin/bash
# Apply both manifests to a real control plane on loopback, with Dask's operator, and run their pods in the image.
# There is no kubelet, so run_pods.py stands in for one. Needs micromamba, and the image that image.sh builds.
. "$(dirname "$0")/common.sh"
if is_preparing && [ ! -x "$tools/operator/bin/kopf" ]; then
    micromamba create --quiet --yes --prefix "$tools/kubernetes" --channel conda-forge etcd kubernetes-server kubernetes-client
    python3 -m venv "$tools/operator"
    "$tools/operator/bin/pip" install --quiet dask-kubernetes
fi
isolate
export PATH=$tools/kubernetes/bin:$PATH KUBECONFIG=$PWD/kubeconfig

openssl genrsa -out accounts.key 2048 2>/dev/null
token=$(openssl rand -hex 16)
echo "$token,admin,1,system:masters" >tokens.csv
etcd --data-dir etcd >etcd.log 2>&1 &
kube-apiserver --etcd-servers http://127.0.0.1:2379 --bind-address 127.0.0.1 --advertise-address 127.0.0.1 \
    --endpoint-reconciler-type none --service-cluster-ip-range 10.96.0.0/24 --cert-dir certificates \
    --token-auth-file tokens.csv --authorization-mode RBAC --service-account-issuer https://localhost \
    --service-account-key-file accounts.key --service-account-signing-key-file accounts.key >apiserver.log 2>&1 &
await test -s certificates/apiserver.crt
{
    kubectl config set-cluster here --server https://127.0.0.1:6443 --certificate-authority "$PWD/certificates/apiserver.crt"
    kubectl config set-credentials admin --token "$token"
    kubectl config set-context here --cluster here --user admin --namespace default
    kubectl config use-context here
} >/dev/null
await kubectl get namespace default
kubectl version
kubectl label namespace default pod-security.kubernetes.io/enforce=restricted
kubectl create --filename "$(find "$tools/operator" -type d -path '*dask-kubernetes-operator/crds')"
kubectl wait --for condition=Established crd --all
kube-controller-manager --kubeconfig "$KUBECONFIG" --secure-port 0 --leader-elect=false >controllers.log 2>&1 &
"$tools/operator/bin/kopf" run --standalone --all-namespaces -m dask_kubernetes.operator.controller >operator.log 2>&1 &

has() { [ "$(kubectl get "$1" --output "jsonpath={$2}")" = "$3" ]; }
has_pods() { [ "$(kubectl get pods --selector "$1" --output name | wc -l)" -eq "$2" ]; }
run_pods() { python3 "$clone/deploy/rehearsals/run_pods.py" "$1"; }
make_ratings bucket

kubectl apply --validate=strict --filename "$clone/deploy/kubernetes.yaml"
kubectl create job good --from cronjob/graphc
await has_pods job-name=good 1
run_pods job-name=good
await has job/good .status.succeeded 1
mv bucket/clusters one-pod

"$clone/deploy/make-certificates.sh" tls 2>/dev/null
kubectl create secret generic graphc-tls --from-file tls
kubectl create configmap graphc-dask --from-file "$clone/deploy/dask.yaml"
kubectl apply --validate=strict --filename "$clone/deploy/kubernetes-cluster.yaml"
await has_pods dask.org/cluster-name=graphc 4
run_pods dask.org/cluster-name=graphc
await has daskjob/graphc .status.jobStatus Successful
await has_pods 'dask.org/component in (scheduler, worker)' 0
diff --recursive one-pod/labels bucket/clusters/labels
kubectl delete daskjob graphc --ignore-not-found --cascade foreground
has_pods dask.org/cluster-name=graphc 0

spoil_ratings bucket
kubectl create job bad --from cronjob/graphc
await has_pods job-name=bad 1
run_pods job-name=bad
await has job/bad '.status.conditions[?(@.type=="Failed")].reason' PodFailurePolicy
echo "One pod and a Dask cluster gave the same labels. The cluster was deleted, and a bad night was not retried."
