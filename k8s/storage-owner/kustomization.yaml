# For storage that leaves new volumes to root. Apply it once, after k8s/storage.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - job.yaml
