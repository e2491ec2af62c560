# docker compose up --build --scale worker=4
# JupyterLab's address and token are in `docker compose logs jupyter`.
# Anyone who reaches the scheduler can run code, so it is not published.
x-common: &common
  build: .
  user: "1000:1000"
  init: true
  volumes:
    - data:/data

services:
  scheduler:
    <<: *common
    command: >
      dask scheduler --host ${SWEEP_BIND:-0.0.0.0} --port ${SWEEP_SCHEDULER_PORT:-8786}
      --no-dashboard --dashboard-address 127.0.0.1:0

  worker:
    <<: *common
    depends_on: [scheduler]
    restart: on-failure
    environment:
      # On Python 3.11, Dask's profiler can deadlock a worker.
      DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED: "False"
      # Pausing frees no memory, as workers hold no results, so a paused one might never resume.
      DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE: "False"
      # Dask's default makes glibc return every temporary array to the system.
      DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__MALLOC_TRIM_THRESHOLD_: "268435456"
      DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__MALLOC_MMAP_THRESHOLD_: "33554432"
    command: >
      dask worker tcp://${SWEEP_SCHEDULER_HOST:-scheduler}:${SWEEP_SCHEDULER_PORT:-8786}
      --host ${SWEEP_BIND:-0.0.0.0} --nworkers 1 --nthreads 1
      --no-dashboard --dashboard-address 127.0.0.1:0

  jupyter:
    <<: *common
    depends_on: [scheduler]
    environment:
      DASK_SCHEDULER_ADDRESS: tcp://${SWEEP_SCHEDULER_HOST:-scheduler}:${SWEEP_SCHEDULER_PORT:-8786}
    ports:
      - 127.0.0.1:${SWEEP_JUPYTER_PORT:-8888}:${SWEEP_JUPYTER_PORT:-8888}
    command: >
      jupyter lab --ip ${SWEEP_BIND:-0.0.0.0} --port ${SWEEP_JUPYTER_PORT:-8888} --no-browser

volumes:
  data:
