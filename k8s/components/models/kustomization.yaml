# Serves the bundles on the volume from k8s/storage instead of the demo.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: eventcast
      spec:
        template:
          spec:
            containers:
              - name: eventcast
                args: [serve, /models]
                volumeMounts:
                  - {name: models, mountPath: /models, readOnly: true}
            volumes:
              - name: models
                persistentVolumeClaim: {claimName: eventcast-models, readOnly: true}
