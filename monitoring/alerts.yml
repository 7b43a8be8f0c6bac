groups:
  - name: eventcast
    rules:
      # Probes and scrapes are left out: they would dilute every share, and /readyz says 503 at each clean stop.
      - record: status:eventcast_requests:rate5m
        expr: sum by (status) (rate(eventcast_requests_total{job="eventcast", route!~"/healthz|/readyz|/metrics"}[5m]))

      - alert: EventcastDown
        expr: absent(up{job="eventcast"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica answers. The last lines of its log say why it stopped.

      - alert: EventcastReplicaDown
        expr: up{job="eventcast"} == 0 and on () count(up{job="eventcast"} == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer; the others carry its load."

      - alert: EventcastErrors
        expr: |
          sum(status:eventcast_requests:rate5m{status=~"5..", status!="503"})
            / sum(status:eventcast_requests:rate5m) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail in the service. The log has each one's id."

      - alert: EventcastOverloaded
        expr: sum(status:eventcast_requests:rate5m{status="503"}) / sum(status:eventcast_requests:rate5m) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests are turned away. Add replicas or workers."

      - alert: EventcastQueueFilling
        expr: avg_over_time(eventcast_queue_depth{job="eventcast"}[5m]) / eventcast_queue_capacity > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The queue of {{ $labels.instance }} is {{ $value | humanizePercentage }} full. Add replicas or workers."

      - alert: EventcastSlow
        expr: |
          histogram_quantile(0.95, sum by (route, le) (
            rate(eventcast_request_duration_seconds_bucket{job="eventcast", route=~"/forecast|/next-event|/anomalies"}[5m])
          )) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One {{ $labels.route }} request in twenty takes over a second. The dashboard shows in which stage.

      - alert: EventcastMemoryHigh
        # The CUDA libraries alone take more than this.
        expr: |
          eventcast_memory_bytes{job="eventcast"} > 1.5 * 2^30
            unless on (instance) eventcast_model_info{device="cuda"}
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A worker of {{ $labels.instance }} holds {{ $value | humanize1024 }}B of memory.

      - alert: EventcastRedisDown
        expr: eventcast_redis_up{job="eventcast"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use Redis. Requests still succeed, but cost more."

      - alert: EventcastBundleFailing
        expr: eventcast_bundles_failing{job="eventcast"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot load a bundle. GET /models names it, and the log says why."

      - alert: EventcastVersionsDiffer
        expr: count by (model) (count by (model, version) (eventcast_model_info{job="eventcast"} == 1)) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} versions of {{ $labels.model }} are being served, so equal requests get different replies."

      - alert: EventcastInputDrift
        expr: |
          1 - sum by (model, variable) (rate(eventcast_input_drift_bucket{job="eventcast", le="1.0"}[1h]))
            / (sum by (model, variable) (rate(eventcast_input_drift_count{job="eventcast"}[1h])) > 20 / 3600) > 0.2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $value | humanizePercentage }} of requests to {{ $labels.model }} have {{ $labels.variable }}
            far outside the training range. Check its units, or train again.

  # Each alert needs the last day to be bad, so that it ends within a day of a better model, and enough evidence:
  # from that day, or else from two weeks that are bad as a whole. Every worker may have scored the same history,
  # so evidence is counted for each worker. Prometheus must keep the two weeks: give the Operator `retention: 15d`.
  - name: eventcast-accuracy
    interval: 2m
    rules:
      - record: job:eventcast_workers:sum
        expr: sum(eventcast_workers{job="eventcast"})

      - record: model:eventcast_live_forecasts:each_worker1d
        expr: |
          sum by (model) (increase(eventcast_live_forecasts_total{job="eventcast", result="scored"}[1d]))
            / scalar(max_over_time(job:eventcast_workers:sum[1d]))
      - record: variable:eventcast_live_values:each_worker1d
        expr: |
          sum by (model, variable) (increase(eventcast_live_coverage_count{job="eventcast"}[1d]))
            / scalar(max_over_time(job:eventcast_workers:sum[1d]))
      - record: variable:eventcast_live_coverage:ratio1d
        expr: |
          sum by (model, variable) (increase(eventcast_live_coverage_sum{job="eventcast"}[1d]))
            / sum by (model, variable) (increase(eventcast_live_coverage_count{job="eventcast"}[1d]))
      - record: variable:eventcast_live_loss:ratio1d
        expr: |
          sum by (model, variable) (increase(eventcast_live_loss_total{job="eventcast"}[1d]))
            / (sum by (model, variable) (increase(eventcast_live_naive_loss_total{job="eventcast"}[1d])) > 0)
      - record: type:eventcast_live_events:ratio1d
        expr: |
          sum by (model, type) (increase(eventcast_live_events_total{job="eventcast", kind="observed"}[1d]))
            / sum by (model, type) (increase(eventcast_live_events_total{job="eventcast", kind="expected"}[1d]))
      # Standard errors by which the counts rank above the middle of their forecasts. One burst moves it little.
      - record: type:eventcast_live_event_rank:z1d
        expr: |
          (sum by (model, type) (increase(eventcast_live_event_rank_sum{job="eventcast"}[1d]))
            - sum by (model, type) (increase(eventcast_live_event_rank_count{job="eventcast"}[1d])) / 2)
            / sqrt(sum by (model, type) (increase(eventcast_live_event_rank_count{job="eventcast"}[1d])) / 12
              * scalar(max_over_time(job:eventcast_workers:sum[1d])))

      - record: model:eventcast_live_forecasts:each_worker14d
        expr: |
          sum by (model) (increase(eventcast_live_forecasts_total{job="eventcast", result="scored"}[14d]))
            / scalar(max_over_time(job:eventcast_workers:sum[14d]))
      - record: variable:eventcast_live_values:each_worker14d
        expr: |
          sum by (model, variable) (increase(eventcast_live_coverage_count{job="eventcast"}[14d]))
            / scalar(max_over_time(job:eventcast_workers:sum[14d]))
      - record: variable:eventcast_live_coverage:ratio14d
        expr: |
          sum by (model, variable) (increase(eventcast_live_coverage_sum{job="eventcast"}[14d]))
            / sum by (model, variable) (increase(eventcast_live_coverage_count{job="eventcast"}[14d]))
      - record: variable:eventcast_live_loss:ratio14d
        expr: |
          sum by (model, variable) (increase(eventcast_live_loss_total{job="eventcast"}[14d]))
            / (sum by (model, variable) (increase(eventcast_live_naive_loss_total{job="eventcast"}[14d])) > 0)
      - record: type:eventcast_live_events:ratio14d
        expr: |
          sum by (model, type) (increase(eventcast_live_events_total{job="eventcast", kind="observed"}[14d]))
            / sum by (model, type) (increase(eventcast_live_events_total{job="eventcast", kind="expected"}[14d]))
      - record: type:eventcast_live_event_rank:z14d
        expr: |
          (sum by (model, type) (increase(eventcast_live_event_rank_sum{job="eventcast"}[14d]))
            - sum by (model, type) (increase(eventcast_live_event_rank_count{job="eventcast"}[14d])) / 2)
            / sqrt(sum by (model, type) (increase(eventcast_live_event_rank_count{job="eventcast"}[14d])) / 12
              * scalar(max_over_time(job:eventcast_workers:sum[14d])))

      - alert: EventcastBandsMiss
        expr: |
          variable:eventcast_live_coverage:ratio1d < 0.6 and (
            (variable:eventcast_live_coverage:ratio1d < 0.6 and variable:eventcast_live_values:each_worker1d >= 100
              and on (model) model:eventcast_live_forecasts:each_worker1d >= 12)
            or (variable:eventcast_live_coverage:ratio14d < 0.6 and variable:eventcast_live_values:each_worker14d >= 100
              and on (model) model:eventcast_live_forecasts:each_worker14d >= 12)
          )
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: >-
            The 80% band of {{ $labels.model }} held {{ $value | humanizePercentage }} of the last day's
            {{ $labels.variable }}. Train again on recent data.

      - alert: EventcastWorseThanNaive
        expr: |
          variable:eventcast_live_loss:ratio1d > 1.25 and (
            (variable:eventcast_live_loss:ratio1d > 1.25 and variable:eventcast_live_values:each_worker1d >= 100
              and on (model) model:eventcast_live_forecasts:each_worker1d >= 12)
            or (variable:eventcast_live_loss:ratio14d > 1.25 and variable:eventcast_live_values:each_worker14d >= 100
              and on (model) model:eventcast_live_forecasts:each_worker14d >= 12)
          )
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.model }} has {{ $value | printf "%.1f" }} times the loss of seasonal naive on
            {{ $labels.variable }}. Train again on recent data.

      - alert: EventcastMoreEvents
        expr: |
          type:eventcast_live_events:ratio1d > 2 and (
            (type:eventcast_live_events:ratio1d > 2 and type:eventcast_live_event_rank:z1d > 3
              and on (model) model:eventcast_live_forecasts:each_worker1d >= 12)
            or (type:eventcast_live_events:ratio14d > 2 and type:eventcast_live_event_rank:z14d > 3
              and on (model) model:eventcast_live_forecasts:each_worker14d >= 12)
          )
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.type }} comes over twice as often as {{ $labels.model }} expects. Train again."

      - alert: EventcastFewerEvents
        expr: |
          type:eventcast_live_events:ratio1d < 0.5 and (
            (type:eventcast_live_events:ratio1d < 0.5 and type:eventcast_live_event_rank:z1d < -3
              and on (model) model:eventcast_live_forecasts:each_worker1d >= 12)
            or (type:eventcast_live_events:ratio14d < 0.5 and type:eventcast_live_event_rank:z14d < -3
              and on (model) model:eventcast_live_forecasts:each_worker14d >= 12)
          )
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.type }} comes under half as often as {{ $labels.model }} expects. Check the log, or train again."
