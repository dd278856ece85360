# Needs Kubernetes 1.31 and the Dask operator. Apply it through kustomization.yaml.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: qband
spec:
  schedule: "0 2 * * *"  # for an hourly job: "10 * * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 5
      activeDeadlineSeconds: 21600
      podFailurePolicy:
        rules:
          - action: Ignore  # an eviction is retried, and not counted
            onPodConditions: [{type: DisruptionTarget, status: "True"}]
          - action: FailJob  # the job or the data is wrong
            onExitCodes: {containerName: qband, operator: In, values: [2]}
      template:
        metadata:
          labels: {app.kubernetes.io/name: qband}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          containers:
            - name: qband
              image: qband
              # A CronJob ends the name of its Jobs with a number. One that is started by hand has its
              # period in its name. nightly.sh turns a 3 into 0.
              command:
                - sh
                - -c
                - |
                  case $JOB_NAME in
                    *-day-????-??-?? | *-day-????-??-??t??) QBAND_DATE=${JOB_NAME##*-day-} ;;
                    *-[1-9][0-9][0-9][0-9][0-9][0-9][0-9][0-9]) QBAND_DATE=last ;;
                    *) echo "The name $JOB_NAME gives no period. Call the Job qband-day-YYYY-MM-DD, or qband-day-YYYY-MM-DDtHH." >&2
                      exit 2 ;;
                  esac
                  export QBAND_DATE
                  exec nightly.sh /etc/qband/nightly.toml --log-format json
              env:
                - name: DASK_SCHEDULER_ADDRESS
                  value: tcp://qband-scheduler:8786
                - name: JOB_NAME
                  valueFrom:
                    fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/job-name']"}
              envFrom:
                - configMapRef: {name: qband-settings}
                - secretRef: {name: qband-secrets, optional: true}
              volumeMounts: [{name: job, mountPath: /etc/qband, readOnly: true}]
              resources:
                requests: {cpu: 500m, memory: 1Gi}
                limits: {memory: 2Gi}
              # No readOnlyRootFilesystem: numba would ignore the image's kernels and compile them again.
              securityContext:
                runAsNonRoot: true
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
                seccompProfile: {type: RuntimeDefault}
          volumes:
            - name: job
              configMap: {name: qband-job}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: qband
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      containers:
        - name: scheduler
          image: qband
          command: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: qband, dask.org/component: scheduler}
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 2
    spec:
      automountServiceAccountToken: false
      containers:
        - name: worker
          image: qband
          # The operator sets DASK_WORKER_NAME and DASK_SCHEDULER_ADDRESS.
          command: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 4GiB, --no-dashboard]
          envFrom:
            - secretRef: {name: qband-secrets, optional: true}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
---
# Whoever reaches the scheduler or a worker can run code on it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: qband
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: qband}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: qband}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: qband}
        - namespaceSelector:  # the operator's, which asks the scheduler before it removes workers
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
