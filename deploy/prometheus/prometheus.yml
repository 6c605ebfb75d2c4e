# One target serves every job submitted to the cluster whose head is on this machine.
# It also fits a local run with --metrics-port 9464.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: distrare
    static_configs:
      - targets: ["127.0.0.1:9464"]
