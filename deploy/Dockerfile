# One image for the head, the workers and the command. From the repository's root:
#   docker build -f deploy/Dockerfile -t distrare .
FROM python:3.12-slim

# KubeRay's probes call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /src/
COPY distrare /src/distrare
RUN pip install --no-cache-dir /src && rm -rf /src

# The empty file keeps a Ray head from asking the cloud metadata addresses where it runs.
RUN useradd --create-home --uid 1000 distrare \
    && echo '{}' >/home/distrare/ray_bootstrap_config.yaml \
    && chown distrare /home/distrare/ray_bootstrap_config.yaml
USER 1000
WORKDIR /home/distrare

ENV RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled

CMD ["distrare", "--help"]
