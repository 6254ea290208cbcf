apiVersion: 1
providers:
  - name: Wireloom
    type: file
    options: { path: /etc/grafana/dashboards }
