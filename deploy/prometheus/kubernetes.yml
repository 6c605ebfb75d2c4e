# For a Prometheus in the namespace of deploy/kubernetes, with the secret distrare-metrics-token
# mounted at /etc/distrare. If that namespace is not `default`, change the name below.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: distrare
    scrape_interval: 5s
    authorization:
      credentials_file: /etc/distrare/token
    dns_sd_configs:
      - names: [distrare-metrics.default.svc.cluster.local]
        type: A
        port: 9464
