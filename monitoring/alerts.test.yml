# promtool test rules monitoring/alerts.test.yml
# Each alert is shown firing, and quiet in the nearest case that is no fault.
rule_files: [alerts.yml]

tests:
  - name: one replica stops, then the other
    interval: 1m
    input_series:
      - {series: 'up{job="eventcast", instance="a"}', values: 1x4 0x30}
      - {series: 'up{job="eventcast", instance="b"}', values: 1x19 0x15}
      - {series: 'up{job="other", instance="c"}', values: 1x35}
    alert_rule_test:
      - {alertname: EventcastReplicaDown, eval_time: 8m}
      - alertname: EventcastReplicaDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: eventcast, instance: a}
            exp_annotations: {summary: a does not answer; the others carry its load.}
      - {alertname: EventcastDown, eval_time: 21m}
      - alertname: EventcastDown
        eval_time: 23m
        exp_alerts: &down
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No replica answers. The last lines of its log say why it stopped.}
      - {alertname: EventcastReplicaDown, eval_time: 30m}

  - name: no replica is even known
    interval: 1m
    alert_rule_test:
      - {alertname: EventcastDown, eval_time: 3m, exp_alerts: *down}

  - name: failures count against real requests, however many probes there are
    interval: 1m
    input_series:
      - {series: 'eventcast_requests_total{job="eventcast", route="/forecast", status="200"}', values: 0+95x20}
      - {series: 'eventcast_requests_total{job="eventcast", route="/forecast", status="500"}', values: 0+5x20}
      - {series: 'eventcast_requests_total{job="eventcast", route="/healthz", status="200"}', values: 0+9000x20}
    alert_rule_test:
      - {alertname: EventcastErrors, eval_time: 4m}
      - alertname: EventcastErrors
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: 5% of requests fail in the service. The log has each one's id.}
      - {alertname: EventcastOverloaded, eval_time: 15m}

  - name: turning requests away is overload, not failure
    interval: 1m
    input_series:
      - {series: 'eventcast_requests_total{job="eventcast", route="/forecast", status="200"}', values: 0+90x20}
      - {series: 'eventcast_requests_total{job="eventcast", route="/forecast", status="503"}', values: 0+10x20}
    alert_rule_test:
      - alertname: EventcastOverloaded
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: 10% of requests are turned away. Add replicas or workers.}
      - {alertname: EventcastErrors, eval_time: 15m}

  - name: callers' mistakes, a draining replica and a rare failure wake nobody
    interval: 1m
    input_series:
      - {series: 'eventcast_requests_total{job="eventcast", route="/forecast", status="200"}', values: 0+500x20}
      - {series: 'eventcast_requests_total{job="eventcast", route="/forecast", status="422"}', values: 0+500x20}
      - {series: 'eventcast_requests_total{job="eventcast", route="/forecast", status="500"}', values: 0+1x20}
      - {series: 'eventcast_requests_total{job="eventcast", route="/readyz", status="503"}', values: 0+100x20}
    alert_rule_test:
      - {alertname: EventcastErrors, eval_time: 15m}
      - {alertname: EventcastOverloaded, eval_time: 15m}

  - name: a standing queue, and a burst
    interval: 1m
    input_series:
      - {series: 'eventcast_queue_depth{job="eventcast", instance="a"}', values: 96x20}
      - {series: 'eventcast_queue_depth{job="eventcast", instance="b"}', values: 0x8 128 128 0x10}
      - {series: 'eventcast_queue_capacity{job="eventcast", instance="a"}', values: 128x20}
      - {series: 'eventcast_queue_capacity{job="eventcast", instance="b"}', values: 128x20}
    alert_rule_test:
      - alertname: EventcastQueueFilling
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: eventcast, instance: a}
            exp_annotations: {summary: The queue of a is 75% full. Add replicas or workers.}

  - name: only single requests have to be quick
    interval: 1m
    input_series:
      - {series: 'eventcast_request_duration_seconds_bucket{job="eventcast", route="/forecast", le="1.0"}', values: 0+90x20}
      - {series: 'eventcast_request_duration_seconds_bucket{job="eventcast", route="/forecast", le="5.0"}', values: 0+100x20}
      - {series: 'eventcast_request_duration_seconds_bucket{job="eventcast", route="/forecast", le="+Inf"}', values: 0+100x20}
      - {series: 'eventcast_request_duration_seconds_bucket{job="eventcast", route="/anomalies", le="1.0"}', values: 0+97x20}
      - {series: 'eventcast_request_duration_seconds_bucket{job="eventcast", route="/anomalies", le="5.0"}', values: 0+100x20}
      - {series: 'eventcast_request_duration_seconds_bucket{job="eventcast", route="/anomalies", le="+Inf"}', values: 0+100x20}
      - {series: 'eventcast_request_duration_seconds_bucket{job="eventcast", route="/forecast/batch", le="5.0"}', values: 0+0x20}
      - {series: 'eventcast_request_duration_seconds_bucket{job="eventcast", route="/forecast/batch", le="+Inf"}', values: 0+9x20}
    alert_rule_test:
      - alertname: EventcastSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, route: /forecast}
            exp_annotations:
              summary: One /forecast request in twenty takes over a second. The dashboard shows in which stage.

  - name: much memory is normal with a GPU
    interval: 1m
    input_series:
      - {series: 'eventcast_memory_bytes{job="eventcast", instance="a"}', values: 2147483648x20}
      - {series: 'eventcast_memory_bytes{job="eventcast", instance="b"}', values: 2147483648x20}
      - {series: 'eventcast_memory_bytes{job="eventcast", instance="c"}', values: 400000000x20}
      - {series: 'eventcast_model_info{job="eventcast", instance="a", device="cpu"}', values: 1x20}
      - {series: 'eventcast_model_info{job="eventcast", instance="b", device="cuda"}', values: 1x20}
    alert_rule_test:
      - alertname: EventcastMemoryHigh
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: eventcast, instance: a}
            exp_annotations: {summary: A worker of a holds 2GiB of memory.}

  - name: Redis restarts, and later stays away
    interval: 1m
    input_series:
      - {series: 'eventcast_redis_up{job="eventcast", instance="a"}', values: 1 0 0 0 1x5 0x15}
    alert_rule_test:
      - {alertname: EventcastRedisDown, eval_time: 3m}
      - alertname: EventcastRedisDown
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: warning, job: eventcast, instance: a}
            exp_annotations: {summary: "a cannot use Redis. Requests still succeed, but cost more."}

  - name: a bundle is seen half copied, and later one is damaged
    interval: 1m
    input_series:
      - {series: 'eventcast_bundles_failing{job="eventcast", instance="a"}', values: 0 1 1 0x6 1x10}
    alert_rule_test:
      - {alertname: EventcastBundleFailing, eval_time: 2m}
      - alertname: EventcastBundleFailing
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: eventcast, instance: a}
            exp_annotations: {summary: "a cannot load a bundle. GET /models names it, and the log says why."}

  - name: one model is swapped everywhere, the other on one replica only
    interval: 1m
    input_series:
      - {series: 'eventcast_model_info{job="eventcast", instance="a", model="air", version="old"}', values: 1 1 0x20}
      - {series: 'eventcast_model_info{job="eventcast", instance="a", model="air", version="new"}', values: _ _ 1x20}
      - {series: 'eventcast_model_info{job="eventcast", instance="b", model="air", version="new"}', values: 1x22}
      - {series: 'eventcast_model_info{job="eventcast", instance="a", model="sea", version="old"}', values: 1x22}
      - {series: 'eventcast_model_info{job="eventcast", instance="b", model="sea", version="new"}', values: 1x22}
    alert_rule_test:
      - alertname: EventcastVersionsDiffer
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, model: sea}
            exp_annotations: {summary: "2 versions of sea are being served, so equal requests get different replies."}

  - name: drift needs both a large share and enough requests
    interval: 1m
    input_series:
      - {series: 'eventcast_input_drift_bucket{job="eventcast", model="air", variable="pm25", le="1.0"}', values: 0+5x100}
      - {series: 'eventcast_input_drift_count{job="eventcast", model="air", variable="pm25"}', values: 0+10x100}
      - {series: 'eventcast_input_drift_bucket{job="eventcast", model="air", variable="wind", le="1.0"}', values: 0+9x100}
      - {series: 'eventcast_input_drift_count{job="eventcast", model="air", variable="wind"}', values: 0+10x100}
      - {series: 'eventcast_input_drift_bucket{job="eventcast", model="rare", variable="x", le="1.0"}', values: 0x100}
      - {series: 'eventcast_input_drift_count{job="eventcast", model="rare", variable="x"}', values: 0x49 3x50}
    alert_rule_test:
      - alertname: EventcastInputDrift
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: warning, model: air, variable: pm25}
            exp_annotations:
              summary: 50% of requests to air have pm25 far outside the training range. Check its units, or train again.
