apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: eventcast
spec:
  # The job label is the Service's name, which the alerts and the dashboard select on.
  selector:
    matchLabels: {app.kubernetes.io/name: eventcast}
  endpoints:
    - {port: http, path: /metrics, interval: 15s}
