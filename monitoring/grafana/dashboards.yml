apiVersion: 1
providers:
  - name: eventcast
    type: file
    options:
      path: /etc/grafana/dashboards
