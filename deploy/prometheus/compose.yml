# For the Prometheus of deploy/compose.yaml.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: distrare
    authorization:
      credentials_file: /run/secrets/metrics-token
    static_configs:
      - targets: ["head:9464"]
