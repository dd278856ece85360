# A whole deployment on one machine, with the flights in its bucket.
#
#   docker compose -f deploy/compose.yaml run --build --rm job
#   docker compose -f deploy/compose.yaml down --volumes

name: qband

x-image: &image
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true

x-keys: &keys  # for this demo only
  AWS_ACCESS_KEY_ID: demo
  AWS_SECRET_ACCESS_KEY: local-demo-only

x-storage: &storage
  <<: *keys
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"

services:
  s3:
    image: chrislusf/seaweedfs:4.18
    command:
      - server
      - -dir=/data
      - -ip=127.0.0.1  # only the S3 port checks keys, so the others stay inside the container
      - -ip.bind=127.0.0.1
      - -master.telemetry=false
      - -master.volumeSizeLimitMB=64
      - -volume.max=64
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port=8333
      - -s3.port.iceberg=0
    environment: *keys
    ports: ["127.0.0.1:8333:8333"]
    volumes: ["lake:/data"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8333/healthz"]
      interval: 2s
      retries: 60

  flights:
    <<: *image
    command:
      - python
      - -c
      - |
        import s3fs

        s3 = s3fs.S3FileSystem()
        s3.makedirs("lake", exist_ok=True)
        s3.put("/flights/", "lake/flights/", recursive=True)
    environment: *storage
    volumes: ["../jobs/data/flights:/flights:ro"]
    depends_on:
      s3: {condition: service_healthy}

  scheduler:
    <<: *image
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --dashboard-address, "0.0.0.0:8787"]
    # The dashboard only: whoever reaches port 8786 can run code here.
    ports: ["127.0.0.1:8787:8787"]

  worker:
    <<: *image
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 2GiB, --no-dashboard]
    environment: *storage
    deploy: {replicas: 2}
    depends_on: [scheduler]

  job:
    <<: *image
    command: [nightly.sh, /etc/qband/nightly.toml]
    # Compose would restart after a 2 as well, so nightly.sh does the retries.
    restart: "no"
    environment:
      <<: *storage
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
      QBAND_LAKE: s3://lake
      QBAND_DATE: ${QBAND_DATE-2013-07-14}  # the flights are of 2013; empty means the latest period that has ended
      QBAND_RETRIES: "3"
    volumes: ["./nightly.toml:/etc/qband/nightly.toml:ro"]
    depends_on:
      flights: {condition: service_completed_successfully}
      worker: {condition: service_started}

volumes:
  lake:
