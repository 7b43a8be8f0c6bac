# Updates a bundle on the volume of k8s/storage every night, and writes its forecasts to the database.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - cronjob.yaml
configMapGenerator:
  - name: eventcast-daily
    literals:
      - BUNDLE=/models/trained
      - SERIES_QUERY=SELECT * FROM sales
      - EVENTS_QUERY=SELECT * FROM promotions
      - OUT_TABLE=forecasts
