apiVersion: apps/v1
kind: Deployment
metadata:
  name: eventcast
spec:
  # The autoscaler owns the number of replicas; naming it here would reset it at every apply.
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: eventcast}
  template:
    metadata:
      labels: {app.kubernetes.io/name: eventcast}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # the Service would otherwise set EVENTCAST_PORT to a URL
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      terminationGracePeriodSeconds: 40 # more than the drain and the shutdown together
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: eventcast}
      containers:
        - name: eventcast
          image: eventcast:cpu
          args: [serve]
          ports:
            - {name: http, containerPort: 8000}
          envFrom:
            - configMapRef: {name: eventcast}
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: eventcast, key: redis-password}
            - name: EVENTCAST_REDIS_URL
              value: redis://:$(REDIS_PASSWORD)@eventcast-redis:6379/0
            - name: EVENTCAST_API_KEYS
              valueFrom:
                secretKeyRef: {name: eventcast, key: api-keys, optional: true}
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 3
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            # No CPU limit: the thread count is fixed, so throttling would only add latency.
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
