apiVersion: v1
kind: Service
metadata:
  name: eventcast
  labels: {app.kubernetes.io/name: eventcast}
spec:
  selector: {app.kubernetes.io/name: eventcast}
  ports:
    - {name: http, port: 8000, targetPort: http}
