# A collector with its job, from run to run. It needs the image of deploy/Dockerfile where the
# cluster can pull it, a claim called ldp-kmeans-runs, and the secret that signs passes:
#   openssl rand -hex 32 > key && kubectl create secret generic ldp-kmeans-passes --from-file=key
# For more pods, make the claim ReadWriteMany, and add a Deployment like this one with --no-job.
apiVersion: v1
kind: ConfigMap
metadata:
  name: ldp-kmeans-collector
data:
  bounds.json: |
    {"latitude": [-90, 90], "longitude": [-180, 180]}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ldp-kmeans-collector
spec:
  replicas: 1
  # Devices keep their reports and try again, so a short gap loses nothing.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: ldp-kmeans-collector}
  template:
    metadata:
      labels: {app: ldp-kmeans-collector}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: open
          image: ldp-kmeans:0.2.0
          command:
            - sh
            - -c
            - >-
              test -e /data/run/run.json || ldp-kmeans open /data/run --k 8 --epsilon 4
              --users 100000 --bounds /config/bounds.json --rounds 4 --turnout 0.5 --period 1d
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: data, mountPath: /data}
      containers:
        - name: collector
          image: ldp-kmeans:0.2.0
          command: [ldp-kmeans]
          args:
            - serve
            - /data/run
            - --host=0.0.0.0
            - --port=8080
            - --pass-key=/passes/key
            - --next=/data/runs
            - --every=1w
          ports:
            - {name: http, containerPort: 8080}
          # A collector whose job is failing still stores reports, so it stays in the Service.
          readinessProbe:
            tcpSocket: {port: http}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 30
            timeoutSeconds: 5
            failureThreshold: 10
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext: *confined
          volumeMounts:
            - {name: passes, mountPath: /passes, readOnly: true}
            - {name: data, mountPath: /data}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: ldp-kmeans-collector}
        - name: passes
          secret: {secretName: ldp-kmeans-passes}
        - name: data
          persistentVolumeClaim: {claimName: ldp-kmeans-runs}
        - name: scratch
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: ldp-kmeans-collector
spec:
  selector: {app: ldp-kmeans-collector}
  ports:
    - {name: http, port: 80, targetPort: http}
---
# Only the devices' paths. The status page, the result and the metrics stay inside the cluster.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: ldp-kmeans-collector
spec:
  tls:
    - {hosts: [collector.example], secretName: ldp-kmeans-collector-tls}
  rules:
    - host: collector.example
      http:
        paths:
          - path: /v1/
            pathType: Prefix
            backend:
              service: {name: ldp-kmeans-collector, port: {name: http}}
