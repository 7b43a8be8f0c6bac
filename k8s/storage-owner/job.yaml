# The one pod that runs as root, so it needs a namespace that admits the `baseline` Pod Security Standard.
apiVersion: batch/v1
kind: Job
metadata:
  name: eventcast-storage-owner
spec:
  backoffLimit: 1
  ttlSecondsAfterFinished: 600
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsUser: 0
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: chown
          image: eventcast:cpu
          command: [chown, "10001:10001", /models, /data]
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 64Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL], add: [CHOWN]}
          volumeMounts:
            - {name: models, mountPath: /models}
            - {name: data, mountPath: /data}
      volumes:
        - name: models
          persistentVolumeClaim: {claimName: eventcast-models}
        - name: data
          persistentVolumeClaim: {claimName: eventcast-data}
