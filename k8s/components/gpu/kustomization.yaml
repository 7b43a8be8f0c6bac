# One NVIDIA GPU for each replica.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: eventcast
      spec:
        strategy:
          rollingUpdate: {maxSurge: 0, maxUnavailable: 1} # a roll-out must not wait for a spare GPU
        template:
          spec:
            tolerations:
              - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
            containers:
              - name: eventcast
                image: eventcast:gpu
                resources:
                  requests: {memory: 2Gi}
                  limits: {memory: 4Gi, nvidia.com/gpu: 1}
  - patch: |
      apiVersion: autoscaling/v2
      kind: HorizontalPodAutoscaler
      metadata:
        name: eventcast
      spec:
        maxReplicas: 4
