# For the Dask operator, which gives every pod DASK_SCHEDULER_ADDRESS and removes the cluster when the job ends.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: consensus
  labels: {app: dconsensus}
spec:
  job:
    spec:
      restartPolicy: Never  # OnFailure would loop on bad input and keep the cluster; `retry` is bounded
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: &pod {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: run
          image: &image dconsensus:0.4.0
          args: [retry, "5", dconsensus, run, --resume, --json]
          env:
            - {name: DCONSENSUS_INPUT, value: "s3://data/labels.zarr"}
            - {name: DCONSENSUS_OUTPUT, value: "s3://data/consensus.zarr"}
            - {name: DCONSENSUS_WAIT_FOR_WORKERS, value: "2"}
            - {name: DCONSENSUS_TIMEOUT, value: "600"}
            - {name: DCONSENSUS_MEMORY, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
          envFrom: &storage [{secretRef: {name: consensus-storage}}]
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: &container
            {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: &mounts [{name: tmp, mountPath: /tmp}]
      volumes: &volumes [{name: tmp, emptyDir: {}}]
  cluster:
    spec:
      worker:
        replicas: 2
        spec:
          automountServiceAccountToken: false
          securityContext: *pod
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, $(THREADS), --memory-limit, $(MEMORY)]
              env:
                - {name: THREADS, valueFrom: {resourceFieldRef: {resource: requests.cpu}}}
                - {name: MEMORY, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
              envFrom: *storage
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {memory: 8Gi}
              securityContext: *container
              volumeMounts: *mounts
          volumes: *volumes
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *pod
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe: {httpGet: {port: http-dashboard, path: /health}, periodSeconds: 5}
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              securityContext: *container
              volumeMounts: *mounts
          volumes: *volumes
        service:
          type: ClusterIP
          selector: {dask.org/cluster-name: consensus, dask.org/component: scheduler}
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
