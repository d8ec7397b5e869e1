# As cluster-job.yaml, every night. A changed input replaces the output, and the clusters keep their stable ids.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: consensus-nightly
spec:
  schedule: "0 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 4
      ttlSecondsAfterFinished: 3600  # a cluster that a killed driver has left goes with its Job
      podFailurePolicy:
        rules:
          - action: Ignore  # an eviction is not the job's fault
            onPodConditions: [{type: DisruptionTarget, status: "True"}]
          - action: FailJob  # bad input or options, or too much change
            onExitCodes: {containerName: run, operator: In, values: [2, 3]}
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
              args: [with-cluster, dconsensus, run, --resume, --force, --ids-from, $(DCONSENSUS_OUTPUT), --json]
              env:
                - {name: DCONSENSUS_INPUT, value: "s3://data/labels.zarr"}
                - {name: DCONSENSUS_OUTPUT, value: "s3://data/consensus.zarr"}
                - {name: DCONSENSUS_MAX_CHANGE, value: "0.1"}  # or half-written inputs would change the ids for good
                - {name: DCONSENSUS_WAIT_FOR_WORKERS, value: "2"}  # and the cluster gets so many
                - {name: DCONSENSUS_TIMEOUT, value: "600"}
                - {name: DCONSENSUS_MEMORY, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
                - {name: CLUSTER_NAME, value: consensus-nightly}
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
