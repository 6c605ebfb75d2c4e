apiVersion: 1
providers:
  - name: distrare
    type: file
    options:
      path: /etc/grafana/dashboards
