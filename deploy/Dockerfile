# One image for the scheduler, the workers and the job, which must all have the same qband.
#
#   docker build -f deploy/Dockerfile -t qband .

FROM python:3.11-slim

ARG EXTRAS=s3,dashboard
ENV PATH=/opt/qband/bin:$PATH PYTHONUNBUFFERED=1
COPY LICENSE README.md pyproject.toml /usr/src/qband/
COPY qband_dist /usr/src/qband/qband_dist
RUN python -m venv /opt/qband && pip install --no-cache-dir "/usr/src/qband[$EXTRAS]"
COPY deploy/nightly.sh /opt/qband/bin/nightly.sh

# numba reads no cache that it cannot write. Group 0 serves platforms that choose the user themselves.
RUN useradd --uid 10001 --gid 0 --create-home qband && chmod 775 /home/qband
RUN install -d -o 10001 -g 0 -m 775 /var/cache/qband
USER 10001:0
WORKDIR /home/qband

# The cache is keyed on the processor, so name one: left to itself, numba would take the builder's.
# "generic" runs anywhere; x86-64-v3 uses AVX2, which the builder and each node must then have.
ARG CPU=generic
ENV NUMBA_CACHE_DIR=/var/cache/qband NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
RUN umask 002 && qband compile

# Lets a Dask worker reuse the memory of freed arrays, which it would otherwise return to the system each time.
ENV DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON="{'MALLOC_TRIM_THRESHOLD_': None}"

CMD ["qband", "--help"]
