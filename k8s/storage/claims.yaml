# Pods on several nodes share these, so the storage class must offer ReadWriteMany (NFS, CephFS and their like).
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: eventcast-models
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 5Gi}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: eventcast-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 10Gi}
