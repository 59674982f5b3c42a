# See docs/containers.md. The scheduler runs any code sent to it: keep its ports on 127.0.0.1.
x-common: &common
  image: ${DASKQR_IMAGE:-daskqr-cluster}
  build:
    context: .
    args:
      BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["data:/data"]

x-dask: &dask
  <<: *common
  networks: [dask]
  environment:
    DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    # A worker that is cut off is given up after this long.
    DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP: 15s
    DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT: 10s

x-health: &health
  interval: 3s
  timeout: 10s
  retries: 10
  start_period: 60s

x-mpi-host: &mpi-host
  <<: *common
  profiles: [mpi]
  command: mpi-host
  networks: [mpi]
  volumes: ["data:/data", "keys:/keys"]
  shm_size: 512m
  environment:
    MPI_HOSTS: mpi1,mpi2,mpi3
    HYDRA_HOST_FILE: /home/daskqr/hosts
  healthcheck:
    <<: *health
    test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/2222"]

services:
  scheduler:
    <<: *dask
    command: dask scheduler --port 8786 --dashboard-address :8787
    ports:
      - 127.0.0.1:${SCHEDULER_PORT:-8786}:8786
      - 127.0.0.1:${DASHBOARD_PORT:-8787}:8787
    healthcheck:
      <<: *health
      test: [CMD, python, -ISc, "import urllib.request as u; u.urlopen('http://127.0.0.1:8787/health')"]

  worker:
    <<: *dask
    # A memory limit of 1.0 is all of the container's.
    command: dask worker --nthreads 1 --memory-limit 1.0 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:8788
    mem_limit: ${WORKER_MEMORY:-2g}
    deploy:
      replicas: 2
    depends_on:
      scheduler:
        condition: service_healthy
    healthcheck:
      <<: *health
      test: [CMD, python, -ISc, "import urllib.request as u; u.urlopen('http://127.0.0.1:8788/health')"]

  client:
    <<: *dask
    profiles: [client]

  mpi1: { <<: *mpi-host, hostname: mpi1 }
  mpi2: { <<: *mpi-host, hostname: mpi2 }
  mpi3: { <<: *mpi-host, hostname: mpi3 }

networks:
  dask:
  mpi:

volumes:
  data:
  keys:
    driver_opts: { type: tmpfs, device: tmpfs, o: "uid=1000,gid=1000,mode=0700" }
