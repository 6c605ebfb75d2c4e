# A Ray head, its workers, Prometheus and Grafana on one machine. See docs/cluster.md.
#
# Two ports reach the host, on its loopback: Ray's needs the token, and Grafana's the password.
# Services find each other by name, so any one of them can restart alone. Workers cannot reach Prometheus.
name: distrare

x-ray: &ray
  image: distrare
  init: true
  restart: unless-stopped
  shm_size: 2gb
  environment: &ray-environment
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN to a long random string}

services:
  head:
    <<: *ray
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [ray, start, --head, --block, --port=6379, --num-cpus=0, --dashboard-host=0.0.0.0]
    environment:
      <<: *ray-environment
      DISTRARE_METRICS_HOST: 0.0.0.0
      DISTRARE_METRICS_TOKEN: ${DISTRARE_METRICS_TOKEN:?set DISTRARE_METRICS_TOKEN to a long random string}
    networks: [default, monitoring]
    ports:
      - 127.0.0.1:8265:8265
    healthcheck:
      test: [CMD, ray, health-check, "--address=127.0.0.1:6379"]
      interval: 10s
      timeout: 10s
      retries: 12

  worker:
    <<: *ray
    pull_policy: never
    command: [ray, start, --block, "--address=head:6379", "--num-cpus=${WORKER_CPUS:-1}"]
    deploy:
      replicas: ${WORKERS:-2}
    depends_on:
      head:
        condition: service_healthy

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    networks: [monitoring]
    secrets: [metrics-token]
    command:
      - --config.file=/etc/prometheus/compose.yml
      - --storage.tsdb.path=/prometheus
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    networks: [monitoring]
    ports:
      - 127.0.0.1:3000:3000
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/distrare.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
    volumes:
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/distrare.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/distrare.yml:ro
      - ./grafana/distrare.json:/etc/grafana/dashboards/distrare.json:ro

networks:
  monitoring:

secrets:
  metrics-token:
    environment: DISTRARE_METRICS_TOKEN

volumes:
  prometheus:
