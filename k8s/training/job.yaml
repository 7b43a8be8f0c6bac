apiVersion: batch/v1
kind: Job
metadata:
  name: eventcast-train
spec:
  completionMode: Indexed
  completions: 2
  parallelism: 2
  # Losing one pod fails them all; their replacements carry on from the last checkpoint.
  # So failures are counted for each node: `backoffLimit` would count one loss as many as there are nodes.
  backoffLimitPerIndex: 6
  maxFailedIndexes: 0
  podReplacementPolicy: Failed
  ttlSecondsAfterFinished: 86400
  template:
    metadata:
      labels: {app.kubernetes.io/name: eventcast-train}
    spec:
      restartPolicy: Never
      subdomain: eventcast-train
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: train
          image: eventcast:train
          command:
            - torchrun
            - --nnodes=$(NODES)
            - --node-rank=$(NODE_RANK)
            - --nproc-per-node=$(PROCESSES)
            - --master-addr=eventcast-train-0.eventcast-train
            - --master-port=29500
            - --no-python
            - eventcast
          args:
            - train
            - --series=/data/series.csv
            - --events=/data/events.csv
            - --out=/models/trained
            - --max-minutes=60
          ports:
            - {name: rendezvous, containerPort: 29500}
          env:
            - {name: NODES, value: "2"}
            - name: NODE_RANK
              valueFrom:
                fieldRef:
                  fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
            - {name: PROCESSES, value: "1"}
            - name: OMP_NUM_THREADS # PyTorch would otherwise count the node's cores
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data, readOnly: true}
            - {name: models, mountPath: /models}
            - {name: tmp, mountPath: /tmp}
            - {name: shared-memory, mountPath: /dev/shm}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: eventcast-data, readOnly: true}
        - name: models
          persistentVolumeClaim: {claimName: eventcast-models}
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
        - name: shared-memory # NCCL needs more than a container's default 64 MB
          emptyDir: {medium: Memory, sizeLimit: 1Gi}
