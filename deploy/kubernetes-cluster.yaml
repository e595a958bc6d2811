# One run on a Dask cluster, which Dask's operator starts for it and deletes when it ends.
# Set the image, the bucket and the sizes; see README.md.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: graphc # Bind this to a cloud role that may use the bucket.
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: graphc
spec:
  podSelector: {matchLabels: {dask.org/cluster-name: graphc}}
  policyTypes: [Ingress]
  ingress: [{from: [{podSelector: {matchLabels: {dask.org/cluster-name: graphc}}}]}]
---
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: graphc
spec:
  job:
    spec:
      <<: &pod
        serviceAccountName: graphc
        enableServiceLinks: false # They would set GRAPHC_* variables.
        securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
        volumes:
          - {name: tls, secret: {secretName: graphc-tls}}
          - {name: dask, configMap: {name: graphc-dask}}
          - {name: scratch, emptyDir: {}}
      restartPolicy: Never
      activeDeadlineSeconds: 72000 # A job that hangs would keep its cluster for ever.
      containers:
        - <<: &container
            name: graphc
            image: registry.example.com/graphc:TAG
            securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
            volumeMounts:
              - {name: tls, mountPath: /etc/graphc/tls, readOnly: true}
              - {name: dask, mountPath: /etc/dask, readOnly: true}
              - {name: scratch, mountPath: /tmp}
          command: [retry, graphc, run, "s3://example-bucket/ratings", --out, "s3://example-bucket/clusters", --previous, "s3://example-bucket/clusters", --duplicates, latest, --max-change, "0.25", --scheduler, "tls://graphc-scheduler:8786", --cluster-timeout, "600", --log-format, json, --json]
          env: [{name: GRAPHC_METHOD, value: nested}] # Any option can be set here.
          resources: {requests: {cpu: 500m, memory: 2Gi}, limits: {memory: 2Gi}}
  cluster:
    spec:
      scheduler:
        service:
          selector: {dask.org/cluster-name: graphc, dask.org/component: scheduler}
          ports: [{name: tcp-comm, port: 8786}]
        spec:
          <<: *pod
          containers:
            - <<: *container
              command: [dask, scheduler, --protocol, tls, --host, $(POD_IP), --port, "8786", --no-dashboard, --dashboard-address, "$(POD_IP):8787"]
              env: &address [{name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}]
              ports: &ports [{name: health, containerPort: 8787}] # The operator takes a probe's port by name only.
              readinessProbe: {httpGet: &health {path: /health, port: health}, periodSeconds: 5}
              livenessProbe: &alive {httpGet: *health, periodSeconds: 30, timeoutSeconds: 20, failureThreshold: 6}
              resources: {requests: {cpu: 500m, memory: 1Gi}, limits: {memory: 1Gi}}
      worker:
        replicas: 2
        spec:
          <<: *pod
          containers:
            - <<: *container
              # The worker takes its threads and its memory limit from the container's.
              command: [dask, worker, "tls://graphc-scheduler:8786", --protocol, tls, --host, $(POD_IP), --no-dashboard, --dashboard-address, "$(POD_IP):8787"]
              env: *address
              ports: *ports
              livenessProbe: *alive
              resources: {limits: {cpu: "4", memory: 16Gi, ephemeral-storage: 40Gi}}
