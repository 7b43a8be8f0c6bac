# A cache, and the service answers without it: one replica, nothing saved.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: eventcast-redis
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: eventcast-redis}
  template:
    metadata:
      labels: {app.kubernetes.io/name: eventcast-redis}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: redis:8.2-alpine
          command: [redis-server]
          args: [--save, "", --maxmemory, 256mb, --maxmemory-policy, allkeys-lru, --requirepass, $(REDIS_PASSWORD)]
          ports:
            - {name: redis, containerPort: 6379}
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: eventcast, key: redis-password}
          readinessProbe:
            tcpSocket: {port: redis}
            timeoutSeconds: 3
          livenessProbe:
            tcpSocket: {port: redis}
            timeoutSeconds: 3
          resources:
            requests: {cpu: 100m, memory: 320Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata:
  name: eventcast-redis
spec:
  selector: {app.kubernetes.io/name: eventcast-redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
# Only the service may reach Redis, and Redis may reach nothing.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: eventcast-redis
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: eventcast-redis}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: eventcast}
      ports:
        - port: redis
