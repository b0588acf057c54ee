# Any Debian-like image whose `python` is 3.11 to 3.14. See docs/how-to/deploy-in-containers.md.
ARG BASE=python:3.11-slim-bookworm
FROM $BASE

COPY . /opt/volengine/source
RUN python -m venv /opt/volengine \
    && cd /opt/volengine/source \
    && /opt/volengine/bin/pip install --no-cache-dir --constraint constraints.txt ".[s3,dask]" \
    && useradd --create-home --uid 1000 volengine \
    && install -d -o volengine /var/cache/numba

# Numba keys its cache by the processor. A fixed target, with none of the host's features, gives every host the same key.
# Polars needs x86-64-v3 too. On Arm, give CPU=generic.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR=/var/cache/numba
ENV PATH=/opt/volengine/bin:$PATH DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false

# A number, so that Kubernetes can tell that it is not root.
USER 1000
WORKDIR /home/volengine

# A night on the sample data compiles what the default settings need.
RUN mkdir /tmp/night && HOME=/tmp/night volengine run --home /tmp/night/home && rm -r /tmp/night

# No entry point, since Prefect's workers give a command of their own.
CMD ["volengine", "--help"]
