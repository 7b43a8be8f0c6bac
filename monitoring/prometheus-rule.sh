#!/bin/sh
# Prints the alerts as a PrometheusRule, for `| kubectl apply -f -`. Kustomize cannot embed a file in a resource.
# The accuracy alerts need `retention: 15d` in the Prometheus resource, which is more than its default.
set -eu
cat <<HEADER
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: eventcast
spec:
HEADER
sed 's/^/  /' "$(dirname "$0")/alerts.yml"
sed '/^groups:/d; s/^/  /' "$(dirname "$0")/watch-alerts.yml"
