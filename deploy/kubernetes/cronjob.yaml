# Runs each night in one pod. It needs the image of deploy/Dockerfile where the cluster can pull
# it, and a claim called ldp-kmeans-data that holds visits/ and keeps state/.
apiVersion: v1
kind: ConfigMap
metadata:
  name: ldp-kmeans-nightly
data:
  nightly.toml: |
    version = 1
    input = "/data/visits/{date}/*.parquet"
    user_id = "device"
    bounds = "bounds.json"
    state = "/data/state"
    start_ledger_on = 2026-03-01  # your first night; later, an empty claim is an error
    k = 8
    epsilon = 2
    rotate = 7
    budget = 26
    min_users = 5000
  bounds.json: |
    {"latitude": [-90, 90], "longitude": [-180, 180]}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: ldp-kmeans-nightly
spec:
  schedule: "30 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  # A start or a retry after the next midnight would mean another "yesterday".
  startingDeadlineSeconds: 43200
  jobTemplate:
    spec:
      # Exit status 75 means that nothing was charged and that waiting may help, so only that is
      # retried, for over an hour. Any other crash loop would burn the budget.
      backoffLimit: 20
      podFailurePolicy:
        rules:
          - action: FailJob
            onExitCodes: {containerName: nightly, operator: NotIn, values: [75]}
          - action: FailJob
            onPodConditions: [{type: DisruptionTarget, status: "True"}]
      activeDeadlineSeconds: 21600
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: nightly
              image: ldp-kmeans:0.2.0
              command: [ldp-kmeans]
              args:
                - nightly
                - --config=/config/nightly.toml
                - --date=yesterday
                - --retry-exit-status=75
                - --status-file=/dev/termination-log  # becomes the pod's termination message
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: config, mountPath: /config, readOnly: true}
                - {name: data, mountPath: /data}
                - {name: scratch, mountPath: /tmp}
          volumes:
            - name: config
              configMap: {name: ldp-kmeans-nightly}
            - name: data
              persistentVolumeClaim: {claimName: ldp-kmeans-data}
            - name: scratch
              emptyDir: {}
