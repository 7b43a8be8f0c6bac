apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: eventcast
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: eventcast}
  minReplicas: 2
  maxReplicas: 10
  # CPU alone: a custom metric needs an adapter, and blocks scaling down whenever it is missing.
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
