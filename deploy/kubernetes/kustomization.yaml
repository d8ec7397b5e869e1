# Edit this file only, and then: kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - networkpolicy.yaml
  - cluster.yaml
  - cluster-job.yaml  # or instead: cronjob.yaml, daskjob.yaml or job.yaml
configMapGenerator:
  - name: settings
    options: {annotations: {config.kubernetes.io/local-config: "true"}}
    literals:
      - image=dconsensus:0.4.0
      - input=s3://data/labels.zarr
      - output=s3://data/consensus.zarr
      - workers=2
      - worker_cpu=2
      - worker_memory=8Gi
      - scheduler_memory=2Gi
      - driver_memory=4Gi
      - node_cpu=8  # of job.yaml, which has no cluster
      - node_memory=16Gi
replacements:
  - path: settings-targets.yaml
