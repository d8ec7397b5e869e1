# Where each setting of kustomization.yaml goes. Budgets and threads are not here: pods read them from their own limits.
- source: {name: settings, fieldPath: data.image}
  targets:
    - select: {kind: Job, name: consensus}
      fieldPaths:
        - spec.template.spec.containers.0.image
    - select: {kind: Job, name: consensus-once}
      fieldPaths:
        - spec.template.spec.containers.0.image
    - select: {kind: CronJob}
      fieldPaths:
        - spec.jobTemplate.spec.template.spec.containers.0.image
    - select: {kind: DaskJob}
      fieldPaths:
        - spec.job.spec.containers.0.image
    - select: {kind: PodTemplate, name: consensus-worker}
      fieldPaths:
        - template.spec.containers.0.image
    - select: {kind: DaskJob}
      fieldPaths:
        - spec.cluster.spec.worker.spec.containers.0.image
    - select: {kind: PodTemplate, name: consensus-scheduler}
      fieldPaths:
        - template.spec.containers.0.image
    - select: {kind: DaskJob}
      fieldPaths:
        - spec.cluster.spec.scheduler.spec.containers.0.image
- source: {name: settings, fieldPath: data.input}
  targets:
    - select: {kind: Job, name: consensus}
      fieldPaths:
        - spec.template.spec.containers.0.env.[name=DCONSENSUS_INPUT].value
    - select: {kind: Job, name: consensus-once}
      fieldPaths:
        - spec.template.spec.containers.0.env.[name=DCONSENSUS_INPUT].value
    - select: {kind: CronJob}
      fieldPaths:
        - spec.jobTemplate.spec.template.spec.containers.0.env.[name=DCONSENSUS_INPUT].value
    - select: {kind: DaskJob}
      fieldPaths:
        - spec.job.spec.containers.0.env.[name=DCONSENSUS_INPUT].value
- source: {name: settings, fieldPath: data.output}
  targets:
    - select: {kind: Job, name: consensus}
      fieldPaths:
        - spec.template.spec.containers.0.env.[name=DCONSENSUS_OUTPUT].value
    - select: {kind: Job, name: consensus-once}
      fieldPaths:
        - spec.template.spec.containers.0.env.[name=DCONSENSUS_OUTPUT].value
    - select: {kind: CronJob}
      fieldPaths:
        - spec.jobTemplate.spec.template.spec.containers.0.env.[name=DCONSENSUS_OUTPUT].value
    - select: {kind: DaskJob}
      fieldPaths:
        - spec.job.spec.containers.0.env.[name=DCONSENSUS_OUTPUT].value
- source: {name: settings, fieldPath: data.workers}
  targets:
    - select: {kind: Job, name: consensus-once}
      fieldPaths:
        - spec.template.spec.containers.0.env.[name=DCONSENSUS_WAIT_FOR_WORKERS].value
    - select: {kind: CronJob}
      fieldPaths:
        - spec.jobTemplate.spec.template.spec.containers.0.env.[name=DCONSENSUS_WAIT_FOR_WORKERS].value
    - select: {kind: DaskJob}
      fieldPaths:
        - spec.job.spec.containers.0.env.[name=DCONSENSUS_WAIT_FOR_WORKERS].value
    - select: {kind: DaskJob}
      fieldPaths:
        - spec.cluster.spec.worker.replicas
- source: {name: settings, fieldPath: data.worker_cpu}
  targets:
    - select: {kind: PodTemplate, name: consensus-worker}
      fieldPaths:
        - template.spec.containers.0.resources.requests.cpu
    - select: {kind: DaskJob}
      fieldPaths:
        - spec.cluster.spec.worker.spec.containers.0.resources.requests.cpu
- source: {name: settings, fieldPath: data.worker_memory}
  targets:
    - select: {kind: PodTemplate, name: consensus-worker}
      fieldPaths:
        - template.spec.containers.0.resources.requests.memory
        - template.spec.containers.0.resources.limits.memory
    - select: {kind: DaskJob}
      fieldPaths:
        - spec.cluster.spec.worker.spec.containers.0.resources.requests.memory
        - spec.cluster.spec.worker.spec.containers.0.resources.limits.memory
- source: {name: settings, fieldPath: data.scheduler_memory}
  targets:
    - select: {kind: PodTemplate, name: consensus-scheduler}
      fieldPaths:
        - template.spec.containers.0.resources.requests.memory
        - template.spec.containers.0.resources.limits.memory
    - select: {kind: DaskJob}
      fieldPaths:
        - spec.cluster.spec.scheduler.spec.containers.0.resources.requests.memory
        - spec.cluster.spec.scheduler.spec.containers.0.resources.limits.memory
- source: {name: settings, fieldPath: data.driver_memory}
  targets:
    - select: {kind: Job, name: consensus-once}
      fieldPaths:
        - spec.template.spec.containers.0.resources.requests.memory
        - spec.template.spec.containers.0.resources.limits.memory
    - select: {kind: CronJob}
      fieldPaths:
        - spec.jobTemplate.spec.template.spec.containers.0.resources.requests.memory
        - spec.jobTemplate.spec.template.spec.containers.0.resources.limits.memory
    - select: {kind: DaskJob}
      fieldPaths:
        - spec.job.spec.containers.0.resources.requests.memory
        - spec.job.spec.containers.0.resources.limits.memory
- source: {name: settings, fieldPath: data.node_cpu}
  targets:
    - select: {kind: Job, name: consensus}
      fieldPaths:
        - spec.template.spec.containers.0.resources.requests.cpu
        - spec.template.spec.containers.0.resources.limits.cpu
- source: {name: settings, fieldPath: data.node_memory}
  targets:
    - select: {kind: Job, name: consensus}
      fieldPaths:
        - spec.template.spec.containers.0.resources.requests.memory
        - spec.template.spec.containers.0.resources.limits.memory
