# A Job that makes a DaskCluster, drives it and removes it. Unlike a DaskJob, it outlives the eviction of its driver.
apiVersion: batch/v1
kind: Job
metadata:
  name: consensus-once
spec:
  backoffLimit: 4
  ttlSecondsAfterFinished: 3600  # a cluster that a killed driver has left goes with its Job
  podFailurePolicy:
    rules:
      - action: Ignore  # an eviction is not the job's fault
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      - action: FailJob  # bad input or options
        onExitCodes: {containerName: run, operator: In, values: [2]}
  podReplacementPolicy: Failed  # never two drivers on one output
  template:
    metadata:
      labels: {app: dconsensus}
    spec:
      restartPolicy: Never
      serviceAccountName: consensus
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: run
          image: dconsensus:0.4.0
          args: [with-cluster, dconsensus, run, --resume, --json]
          env:
            - {name: DCONSENSUS_INPUT, value: "s3://data/labels.zarr"}
            - {name: DCONSENSUS_OUTPUT, value: "s3://data/consensus.zarr"}
            - {name: DCONSENSUS_WAIT_FOR_WORKERS, value: "2"}  # and the cluster gets so many
            - {name: DCONSENSUS_TIMEOUT, value: "600"}
            - {name: DCONSENSUS_MEMORY, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
            - {name: CLUSTER_NAME, value: consensus-once}
            - name: JOB_NAME
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/job-name']"}}
            - name: JOB_UID
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/controller-uid']"}}
          envFrom: [{secretRef: {name: consensus-storage}}]
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: tmp, mountPath: /tmp}]
      volumes: [{name: tmp, emptyDir: {}}]
