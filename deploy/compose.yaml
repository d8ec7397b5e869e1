# A scheduler, two workers and one job. No port is published. Give the paths and the credentials as variables:
#   docker compose -f deploy/compose.yaml run --build job; docker compose -f deploy/compose.yaml down
x-common: &common
  image: dconsensus:0.4.0
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]

x-environment: &environment
  DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_REGION:
  AWS_DEFAULT_REGION:
  AWS_ENDPOINT_URL:

services:
  scheduler:
    <<: *common
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [dask, scheduler]
  worker:
    <<: *common
    command: [dask, worker, --nthreads, "1", --memory-limit, 2GiB]
    environment: *environment
    mem_limit: 2g
    deploy: {replicas: 2}
    depends_on: [scheduler]
  job:
    <<: *common
    command: [retry, "3", dconsensus, run, --resume, --json]
    environment:
      <<: *environment
      DCONSENSUS_INPUT: ${DCONSENSUS_INPUT:-s3://data/labels.zarr}
      DCONSENSUS_OUTPUT: ${DCONSENSUS_OUTPUT:-s3://data/consensus.zarr}
      DCONSENSUS_WAIT_FOR_WORKERS: "2"
      DCONSENSUS_TIMEOUT: "120"
    depends_on: [worker]
