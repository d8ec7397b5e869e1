# From the project's root: docker build -f deploy/Dockerfile -t dconsensus:0.4.0 .
ARG BASE=python:3.13-slim
# hadolint ignore=DL3006
FROM $BASE AS build
# Kernels are compiled for a fixed processor level, so that every node can load them. On ARM, give "generic".
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR=/opt/dconsensus/kernels
COPY . /opt/source
RUN python -m venv /opt/dconsensus \
 && /opt/dconsensus/bin/pip install --no-cache-dir "/opt/source[s3,report]" \
 && /opt/dconsensus/bin/python /opt/source/deploy/compile_kernels.py \
 && install -m 755 -t /opt/dconsensus/bin \
    /opt/source/deploy/entrypoint /opt/source/deploy/retry /opt/source/deploy/with-cluster \
 && chmod -R a+rX /opt/dconsensus

# hadolint ignore=DL3006
FROM $BASE
ARG CPU=x86-64-v3
COPY --from=build /opt/dconsensus /opt/dconsensus
ENV PATH=/opt/dconsensus/bin:$PATH NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" NUMBA_CACHE_DIR=/tmp/kernels HOME=/tmp
USER 10001:10001
WORKDIR /tmp
ENTRYPOINT ["entrypoint"]
CMD ["dconsensus", "--help"]
