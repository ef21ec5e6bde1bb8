apiVersion: 1
providers:
  - name: hetgp
    type: file
    options:
      path: /etc/grafana/dashboards
