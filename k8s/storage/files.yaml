# An idle pod through which `kubectl cp` reaches the volumes. Delete it when you have copied.
apiVersion: v1
kind: Pod
metadata:
  name: eventcast-files
spec:
  automountServiceAccountToken: false
  enableServiceLinks: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    runAsGroup: 10001
    fsGroup: 10001
    fsGroupChangePolicy: OnRootMismatch
    seccompProfile: {type: RuntimeDefault}
  terminationGracePeriodSeconds: 1
  containers:
    - name: files
      image: eventcast:cpu
      command: [sleep, infinity]
      # fsGroup is seldom applied to a ReadWriteMany volume. If this pod stays unready, apply k8s/storage-owner.
      readinessProbe:
        exec:
          command:
            - sh
            - -c
            - for folder; do test -w "$folder" || { echo "user $(id -u) cannot write to $folder"; exit 1; }; done
            - probe
            - /models
            - /data
        periodSeconds: 5
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 512Mi}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: models, mountPath: /models}
        - {name: data, mountPath: /data}
  volumes:
    - name: models
      persistentVolumeClaim: {claimName: eventcast-models}
    - name: data
      persistentVolumeClaim: {claimName: eventcast-data}
