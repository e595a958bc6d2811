# A Dask cluster and a nightly job on it. Set the image, the bucket and the sizes; see README.md.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: graphc # Bind this to a cloud role that may use the bucket.
---
apiVersion: v1
kind: Service
metadata:
  name: graphc-scheduler
spec:
  selector: {app: graphc, role: scheduler}
  ports: [{name: tls, port: 8786}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: graphc
spec:
  podSelector: {matchLabels: {app: graphc}}
  policyTypes: [Ingress]
  ingress: [{from: [{podSelector: {matchLabels: {app: graphc}}}]}]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: graphc-scheduler
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector: {matchLabels: {app: graphc, role: scheduler}}
  template:
    metadata: {labels: {app: graphc, role: scheduler}}
    spec:
      serviceAccountName: graphc
      enableServiceLinks: false # They would set GRAPHC_* variables.
      securityContext: {runAsNonRoot: true, fsGroup: 10001}
      volumes:
        - {name: tls, secret: {secretName: graphc-tls}}
        - {name: dask, configMap: {name: graphc-dask}}
        - {name: scratch, emptyDir: {}}
      containers:
        - name: graphc
          image: registry.example.com/graphc:1.1.0
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false}
          volumeMounts:
            - {name: tls, mountPath: /etc/graphc/tls, readOnly: true}
            - {name: dask, mountPath: /etc/dask, readOnly: true}
            - {name: scratch, mountPath: /tmp}
          env: [{name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}]
          command: [dask, scheduler, --protocol, tls, --host, $(POD_IP), --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          resources: {requests: {cpu: 500m, memory: 1Gi}, limits: {memory: 1Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: graphc-worker
spec:
  replicas: 2
  selector: {matchLabels: {app: graphc, role: worker}}
  template:
    metadata: {labels: {app: graphc, role: worker}}
    spec:
      serviceAccountName: graphc
      enableServiceLinks: false # They would set GRAPHC_* variables.
      securityContext: {runAsNonRoot: true, fsGroup: 10001}
      volumes:
        - {name: tls, secret: {secretName: graphc-tls}}
        - {name: dask, configMap: {name: graphc-dask}}
        - {name: scratch, emptyDir: {}}
      containers:
        - name: graphc
          image: registry.example.com/graphc:1.1.0
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false}
          volumeMounts:
            - {name: tls, mountPath: /etc/graphc/tls, readOnly: true}
            - {name: dask, mountPath: /etc/dask, readOnly: true}
            - {name: scratch, mountPath: /tmp}
          env: [{name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}]
          # The worker takes its threads and memory limit from the container's.
          command: [dask, worker, "tls://graphc-scheduler:8786", --protocol, tls, --host, $(POD_IP), --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          resources: {limits: {cpu: "4", memory: 16Gi, ephemeral-storage: 40Gi}}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: graphc
spec:
  schedule: "0 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      activeDeadlineSeconds: 72000 # With Forbid, a job that hangs would block every later night.
      backoffLimit: 3 # A retry resumes.
      podFailurePolicy:
        rules: [{action: FailJob, onExitCodes: {operator: In, values: [2, 3]}}]
      template:
        metadata: {labels: {app: graphc, role: job}}
        spec:
          restartPolicy: Never
          serviceAccountName: graphc
          enableServiceLinks: false # They would set GRAPHC_* variables.
          securityContext: {runAsNonRoot: true, fsGroup: 10001}
          volumes:
            - {name: tls, secret: {secretName: graphc-tls}}
            - {name: dask, configMap: {name: graphc-dask}}
            - {name: scratch, emptyDir: {}}
          containers:
            - name: graphc
              image: registry.example.com/graphc:1.1.0
              securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false}
              volumeMounts:
                - {name: tls, mountPath: /etc/graphc/tls, readOnly: true}
                - {name: dask, mountPath: /etc/dask, readOnly: true}
                - {name: scratch, mountPath: /tmp}
              args: [run, "s3://example-bucket/ratings", --out, "s3://example-bucket/clusters", --previous, "s3://example-bucket/clusters", --duplicates, latest, --max-change, "0.25", --scheduler, "tls://graphc-scheduler:8786", --cluster-timeout, "600", --log-format, json, --json]
              resources: {requests: {cpu: 500m, memory: 2Gi}, limits: {memory: 2Gi}}
