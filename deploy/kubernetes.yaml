# The runner and a Dask cluster, beside a Prefect server that you already have. Nothing is exposed outside the cluster.
# Set the image and PREFECT_API_URL below, then:
#
#   kubectl create secret generic npr --from-file=auth-string=FILE      # USER:PASSWORD, with no newline
#   kubectl create configmap npr-study --from-file=/path/to/study/folder
#   kubectl apply -f deploy/kubernetes.yaml
apiVersion: apps/v1
kind: Deployment
metadata: {name: npr-runner}
spec:
  replicas: 1
  strategy: {type: Recreate}  # a study has one runner
  selector:
    matchLabels: {app: npr, role: runner}
  template:
    metadata:
      labels: {app: npr, role: runner}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      containers:
        - name: runner
          image: nprcore
          args: [npr, serve, /study, --out, /store/results, --data-root, /data, --cron, "0 6 * * 1",
                 --scheduler, "tcp://npr-scheduler:8786"]
          env:
            - {name: PREFECT_API_URL, value: "http://prefect-server:4200/api"}
            - name: PREFECT_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: npr, key: auth-string}
          resources:
            requests: {cpu: "1", memory: 2Gi}
          volumeMounts:
            - {name: study, mountPath: /study, readOnly: true}
            - {name: store, mountPath: /store}
            - {name: store, mountPath: /data, subPath: data, readOnly: true}
      volumes:
        - name: study
          configMap: {name: npr-study}
        - name: store
          persistentVolumeClaim: {claimName: npr-store}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: npr-store}
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: npr-scheduler}
spec:
  replicas: 1
  selector:
    matchLabels: {app: npr, role: scheduler}
  template:
    metadata:
      labels: {app: npr, role: scheduler}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true}
      containers:
        - name: scheduler
          image: nprcore
          args: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
---
apiVersion: v1
kind: Service
metadata: {name: npr-scheduler}
spec:
  type: ClusterIP
  selector: {app: npr, role: scheduler}
  ports: [{port: 8786}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: npr-worker}
spec:
  replicas: 4
  selector:
    matchLabels: {app: npr, role: worker}
  template:
    metadata:
      labels: {app: npr, role: worker}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true}
      containers:
        - name: worker
          image: nprcore
          args: [dask, worker, "tcp://npr-scheduler:8786", --nthreads, "1", --no-dashboard,
                 --dashboard-address, "127.0.0.1:0"]
          resources:
            requests: {cpu: "1", memory: 1Gi}
---
# Whoever reaches Dask can run code on it. This takes a network plugin that enforces policies; otherwise use TLS.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: npr}
spec:
  podSelector:
    matchLabels: {app: npr}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: npr}
