# Alerts on watches; see docs/watches.md. Every replica runs its own watches, so each rule first combines the replicas.
groups:
  # Examples. Copy one for each thing that you would act on, and choose its chance with `eventcast backtest --alert`.
  - name: eventcast-forecasts
    rules:
      - alert: EventcastFailureLikely
        expr: max by (watch, id, type) (eventcast_watch_event_probability{job="eventcast", type="failure"}) >= 0.3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.id }} has a {{ $value | humanizePercentage }} chance of a failure within the horizon."

      - alert: EventcastThresholdLikely
        expr: max by (watch, id, variable, above, below) (eventcast_watch_threshold_probability{job="eventcast"}) >= 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.variable }} of {{ $labels.id }} has a {{ $value | humanizePercentage }} chance of passing
            {{ $labels.above }}{{ $labels.below }} within the horizon.

  # These say when the silence of the alerts above cannot be trusted.
  - name: eventcast-watches
    rules:
      - alert: EventcastWatchStale
        expr: |
          min by (watch) (eventcast_watch_age_seconds{job="eventcast"})
            > 2 * max by (watch) (eventcast_watch_interval_seconds{job="eventcast"})
              + (2 * max by (watch) (eventcast_watch_run_seconds{job="eventcast"})
                or 0 * max by (watch) (eventcast_watch_interval_seconds{job="eventcast"}))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.watch }} has had no new result for {{ $value | humanizeDuration }}. GET /watches says why."

      - alert: EventcastWatchFailing
        expr: max by (watch) (eventcast_watch_up{job="eventcast"}) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The runs of {{ $labels.watch }} fail. GET /watches says why."

      - alert: EventcastWatchIdsFailing
        expr: min by (watch) (eventcast_watch_ids{job="eventcast", state="failed"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.watch }} cannot forecast {{ $value }} ids. The last rows of its table say why."
