# Debian 12, or an image built on it.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS runtime
RUN apt-get update \
 && apt-get install -y --no-install-recommends python3 openssh-client openssh-server \
 && rm -rf /var/lib/apt/lists/* /etc/ssh/ssh_host_*

FROM runtime AS build
RUN apt-get update \
 && apt-get install -y --no-install-recommends python3-venv python3-dev g++
COPY pyproject.toml setup.py MANIFEST.in README.md LICENSE /src/
COPY daskqr /src/daskqr
RUN /usr/bin/python3 -m venv /opt/venv \
 && /opt/venv/bin/pip install --no-cache-dir "/src[mpich,csv,parquet,hdf5,zarr,dashboard]" \
 && DASKQR_KERNEL=portable /opt/venv/bin/daskqr info

FROM runtime
COPY --from=build /opt/venv /opt/venv
COPY docker/mpi-host /usr/local/bin/
COPY docker/ssh_config /etc/ssh/ssh_config.d/mpi.conf
COPY docker/sshd_config /etc/ssh/sshd_config
# A password of * cannot be typed, but unlike a locked account it may log in with a key.
RUN useradd --create-home --uid 1000 --password '*' daskqr \
 && install -d -o daskqr -g daskqr /data
COPY examples /home/daskqr/examples
# Docker's default seccomp profile forbids the calls by which MPICH reads another rank's memory.
ENV PATH=/opt/venv/bin:$PATH MPIR_CVAR_CH4_CMA_ENABLE=0 UCX_TLS=self,tcp
USER daskqr
WORKDIR /home/daskqr
CMD ["daskqr", "info"]
