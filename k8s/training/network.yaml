# Gives each pod of the Job a name, from the moment it has an address.
apiVersion: v1
kind: Service
metadata:
  name: eventcast-train
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: eventcast-train}
  ports:
    - {name: rendezvous, port: 29500, targetPort: rendezvous}
---
# torch.distributed trusts whoever connects, on ports that it picks itself: let in only the Job's own pods.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: eventcast-train
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: eventcast-train}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: eventcast-train}
