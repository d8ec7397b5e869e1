# For cluster-job.yaml and cronjob.yaml: the pods of the DaskCluster that they make, and their right to make it.
apiVersion: v1
kind: PodTemplate
metadata:
  name: consensus-scheduler
template:
  spec:
    automountServiceAccountToken: false
    securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
    containers:
      - name: scheduler
        image: dconsensus:0.4.0
        args: [dask, scheduler]
        ports:
          - {name: tcp-comm, containerPort: 8786, protocol: TCP}
          - {name: http-dashboard, containerPort: 8787, protocol: TCP}
        readinessProbe: {httpGet: {port: http-dashboard, path: /health}, periodSeconds: 5}
        resources:
          requests: {cpu: "1", memory: 2Gi}
          limits: {memory: 2Gi}
        securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
        volumeMounts: [{name: tmp, mountPath: /tmp}]
    volumes: [{name: tmp, emptyDir: {}}]
---
apiVersion: v1
kind: PodTemplate
metadata:
  name: consensus-worker
template:
  spec:
    automountServiceAccountToken: false
    securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
    containers:
      - name: worker
        image: dconsensus:0.4.0
        args: [dask, worker, --nthreads, $(THREADS), --memory-limit, $(MEMORY)]
        env:
          - {name: THREADS, valueFrom: {resourceFieldRef: {resource: requests.cpu}}}
          - {name: MEMORY, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
        envFrom: [{secretRef: {name: consensus-storage}}]
        resources:
          requests: {cpu: "2", memory: 8Gi}
          limits: {memory: 8Gi}
        securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
        volumeMounts: [{name: tmp, mountPath: /tmp}]
    volumes: [{name: tmp, emptyDir: {}}]
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: consensus
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: consensus
rules:
  - {apiGroups: [""], resources: [podtemplates], resourceNames: [consensus-scheduler, consensus-worker], verbs: [get]}
  - apiGroups: [kubernetes.dask.org]
    resources: [daskclusters]
    resourceNames: [consensus-once, consensus-nightly]
    verbs: [get, delete]
  - {apiGroups: [kubernetes.dask.org], resources: [daskclusters], verbs: [create]}  # which no name can limit
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: consensus
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: consensus}
subjects: [{kind: ServiceAccount, name: consensus}]
