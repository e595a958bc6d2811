# From the root of a clone: docker build --file deploy/Dockerfile --tag graphc .
FROM python:3.11-slim
ARG EXTRAS=report,s3

COPY pyproject.toml constraints.txt README.md /src/
COPY graphc_core /src/graphc_core
COPY ingestion /src/ingestion
COPY pipeline /src/pipeline
COPY jobs /src/jobs
COPY deploy/compile-kernels.sh /src/
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[${EXTRAS}]" \
    && useradd --uid 10001 --create-home graphc \
    && install -d -o graphc /var/cache/numba

USER 10001
WORKDIR /home/graphc
# Kernels are compiled for one processor model. Name a level that all your machines have, so that
# they use what the image holds: x86-64-v3 is AVX2, and `generic` suits ARM.
ARG CPU=x86-64-v3
ENV NUMBA_CACHE_DIR=/var/cache/numba NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES=""
RUN sh /src/compile-kernels.sh && chmod -R a+rX /var/cache/numba

ENTRYPOINT ["graphc"]
CMD ["--help"]
