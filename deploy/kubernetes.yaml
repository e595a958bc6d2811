# One pod that runs every night. Set the image, the bucket and the size; see README.md.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: graphc # Bind this to a cloud role that may use the bucket.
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
        rules: [{action: FailJob, onExitCodes: {operator: In, values: [2, 3]}}] # A retry cannot help these.
      template:
        spec:
          restartPolicy: Never
          serviceAccountName: graphc
          enableServiceLinks: false # They could set GRAPHC_* variables.
          securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
          volumes: [{name: scratch, emptyDir: {}}]
          containers:
            - name: graphc
              image: registry.example.com/graphc:TAG
              args: [run, "s3://example-bucket/ratings", --out, "s3://example-bucket/clusters", --previous, "s3://example-bucket/clusters", --duplicates, latest, --max-change, "0.25", --log-format, json, --json]
              env: [{name: GRAPHC_METHOD, value: nested}] # Any option can be set here.
              # graphc takes its threads and its memory limit from these.
              resources: {limits: {cpu: "4", memory: 16Gi, ephemeral-storage: 40Gi}}
              securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
              volumeMounts: [{name: scratch, mountPath: /tmp}]
