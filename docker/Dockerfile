# Two images, built from the repository's root:
#   docker build -f docker/Dockerfile --target cpu -t wsf:cpu .
#   docker build -f docker/Dockerfile --target cuda -t wsf:cuda .

FROM python:3.11-slim-bookworm AS base
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore PYTHONUNBUFFERED=1
# Any user id may run the image, to own what it writes in a mounted folder. So the home folder, which holds the
# caches, is open to all, and torch finds a user name without a line in /etc/passwd.
RUN useradd --uid 1000 --user-group --create-home wsf \
    && chmod 1777 /home/wsf \
    && install -d -o wsf -g wsf /work
ENV USER=wsf WSF_CACHE_DIR=/home/wsf/cache
COPY constraints.txt /opt/wsf/
WORKDIR /work
ENTRYPOINT ["wsf"]
CMD ["--help"]


FROM base AS cuda
# Triton builds its launcher with a C compiler at first use. Debian drops superseded versions, so none is pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*
# On Linux, PyPI's torch brings the CUDA libraries and Triton. The driver comes from the host.
RUN pip install --constraint /opt/wsf/constraints.txt torch
COPY pyproject.toml README.md LICENSE /opt/wsf/
COPY wsf /opt/wsf/wsf
RUN pip install --constraint /opt/wsf/constraints.txt "/opt/wsf[onnx,ray]"
ENV HOME=/home/wsf NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000:1000


FROM base AS cpu
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
# Only torch comes from that index; the next install takes its dependencies from PyPI.
RUN pip install --constraint /opt/wsf/constraints.txt --no-deps --index-url "$TORCH_INDEX" torch
COPY pyproject.toml README.md LICENSE /opt/wsf/
COPY wsf /opt/wsf/wsf
RUN pip install --constraint /opt/wsf/constraints.txt "/opt/wsf[onnx,ray]"
ENV HOME=/home/wsf
USER 1000:1000
