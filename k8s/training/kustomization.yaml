# Trains one model on several nodes, from and to the volumes of k8s/storage.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - job.yaml
  - network.yaml
replacements:
  # `completions` in job.yaml is the number of nodes; they must all run at once.
  - source: {kind: Job, fieldPath: spec.completions}
    targets:
      - select: {kind: Job}
        fieldPaths:
          - spec.parallelism
          - spec.template.spec.containers.[name=train].env.[name=NODES].value
