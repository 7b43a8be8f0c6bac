# Applied on its own, so that deleting the service or a training run never deletes models or data.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - claims.yaml
  - files.yaml
