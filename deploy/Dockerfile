# From the root of a clone: docker build --file deploy/Dockerfile --tag graphc .
# Any base with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.11-slim
FROM ${BASE}
ARG EXTRAS=report,s3,gcs,azure,delta,iceberg

COPY pyproject.toml constraints.txt README.md /src/
COPY graphc_core /src/graphc_core
COPY ingestion /src/ingestion
COPY pipeline /src/pipeline
COPY jobs /src/jobs
COPY deploy/compile-kernels.sh /src/deploy/
COPY examples/make_ratings.py /src/examples/
ENV PATH=/opt/graphc/bin:/usr/local/bin:/usr/bin:/usr/sbin:/bin
RUN python3 -m venv /opt/graphc \
    && pip install --no-cache-dir --constraint /src/constraints.txt "/src[${EXTRAS}]" \
    && useradd --uid 10001 --create-home graphc \
    && install -d -o graphc /var/cache/numba
COPY deploy/retry.sh /opt/graphc/bin/retry

USER 10001
WORKDIR /home/graphc
# Kernels are compiled for one processor model. Name a level that all your machines have, so that
# they use what the image holds: x86-64-v3 is AVX2, and `generic` suits ARM.
ARG CPU=x86-64-v3
ENV NUMBA_CACHE_DIR=/var/cache/numba NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES=""
RUN sh /src/deploy/compile-kernels.sh && chmod -R a+rX /var/cache/numba

ENTRYPOINT ["graphc"]
CMD ["--help"]
