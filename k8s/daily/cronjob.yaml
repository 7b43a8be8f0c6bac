apiVersion: batch/v1
kind: CronJob
metadata:
  name: eventcast-daily
spec:
  schedule: "30 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 21600
  jobTemplate:
    spec:
      # A second try is safe: a version is published whole, and a rerun replaces its own rows.
      backoffLimit: 2
      activeDeadlineSeconds: 7200
      template:
        metadata:
          labels: {app.kubernetes.io/name: eventcast-daily}
        spec:
          restartPolicy: Never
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
            - name: daily
              image: eventcast:train
              # Status 3 means that the present model stays. Any other failure of the update fails the job,
              # but only after the present model has forecast.
              command:
                - sh
                - -c
                - |
                  set -- "$BUNDLE" ${SERIES_QUERY:+--series-query "$SERIES_QUERY"} ${EVENTS_QUERY:+--events-query "$EVENTS_QUERY"}
                  eventcast update "$@"
                  status=$?
                  eventcast forecast "$@" --out-table "$OUT_TABLE" || exit
                  test $status -eq 3 || exit $status
              envFrom:
                - configMapRef: {name: eventcast-daily}
              env:
                - name: EVENTCAST_DATABASE
                  valueFrom:
                    secretKeyRef: {name: eventcast-database, key: url}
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
                - {name: models, mountPath: /models}
                - {name: tmp, mountPath: /tmp}
          volumes:
            - name: models
              persistentVolumeClaim: {claimName: eventcast-models}
            - name: tmp
              emptyDir: {sizeLimit: 1Gi}
