# The training Job with one process for each GPU.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../training
patches:
  - patch: |
      apiVersion: batch/v1
      kind: Job
      metadata:
        name: eventcast-train
      spec:
        template:
          spec:
            tolerations:
              - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
            containers:
              - name: train
                env:
                  - {name: PROCESSES, value: gpu}
                resources:
                  limits: {nvidia.com/gpu: 1}
