# Serves the demo. Needs the Secret "eventcast"; see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - autoscaler.yaml
  - disruption-budget.yaml
  - redis.yaml
configMapGenerator:
  - name: eventcast
    literals:
      # A stopping pod goes on answering until the cluster has taken it out of the Service.
      - EVENTCAST_DRAIN_SECONDS=5
      - EVENTCAST_SHUTDOWN_SECONDS=25
