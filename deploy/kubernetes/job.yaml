# One big node, no cluster. Checkpoints lie beside the output, so a new pod resumes where the last one stopped.
apiVersion: batch/v1
kind: Job
metadata:
  name: consensus
spec:
  backoffLimit: 4
  podFailurePolicy:
    rules:
      - action: FailJob  # bad input or options
        onExitCodes: {containerName: run, operator: In, values: [2]}
      - action: Ignore  # an eviction is not the job's fault
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
  podReplacementPolicy: Failed  # never two drivers on one output
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: run
          image: dconsensus:0.4.0
          args: [dconsensus, run, --resume, --json]
          env:
            - {name: DCONSENSUS_INPUT, value: "s3://data/labels.zarr"}
            - {name: DCONSENSUS_OUTPUT, value: "s3://data/consensus.zarr"}
            - {name: DCONSENSUS_MEMORY, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
          envFrom: [{secretRef: {name: consensus-storage}}]
          resources:
            requests: {cpu: "8", memory: 16Gi}
            limits: {cpu: "8", memory: 16Gi}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: tmp, mountPath: /tmp}]
      volumes: [{name: tmp, emptyDir: {}}]
