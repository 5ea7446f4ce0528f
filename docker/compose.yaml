# Training and TensorBoard on one folder: WSF_WORK, or else the repository. See docs/docker.md.
name: wsf

x-training: &training
  user: "${WSF_UID:-1000}:${WSF_GID:-1000}"
  command: [train, "sample:mast"]
  volumes:
    - "${WSF_WORK:-..}:/work"
    - home:/home/wsf
  init: true  # passes Ctrl-C and SIGTERM on, and reaps the workers
  network_mode: none  # the loopback address is all that --workers and --devices need
  shm_size: 2gb  # for Ray's object store, and for NCCL

services:
  train:
    <<: *training
    image: wsf:cpu
    build: {context: .., dockerfile: docker/Dockerfile, target: cpu}

  train-cuda:
    <<: *training
    image: wsf:cuda
    build: {context: .., dockerfile: docker/Dockerfile, target: cuda}
    profiles: [cuda]
    deploy:
      resources:
        reservations:
          devices:
            - {driver: nvidia, count: all, capabilities: [gpu]}

  tensorboard:
    build: {context: .., dockerfile: docker/Dockerfile, target: cpu}
    user: "${WSF_UID:-1000}:${WSF_GID:-1000}"
    # It listens on every address of its container, and the host publishes that on localhost alone.
    entrypoint: [tensorboard, --logdir, /work/runs, --host, 0.0.0.0, --port, "6006"]
    ports:
      - "127.0.0.1:6006:6006"
    volumes:
      - "${WSF_WORK:-..}:/work:ro"
    init: true

volumes:
  home: {}
