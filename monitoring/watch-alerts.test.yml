rule_files: [watch-alerts.yml]
evaluation_interval: 1m

tests:
  - name: a likely failure is one alert however many replicas say so, and other types are none
    interval: 1m
    input_series:
      - series: 'eventcast_watch_event_probability{job="eventcast", instance="a", watch="fleet", id="m1", type="failure"}'
        values: 0.1x4 0.4x4 0.05x4
      - series: 'eventcast_watch_event_probability{job="eventcast", instance="b", watch="fleet", id="m1", type="failure"}'
        values: 0.1x4 0.35x4 0.05x4
      - series: 'eventcast_watch_event_probability{job="eventcast", instance="a", watch="fleet", id="m1", type="service"}'
        values: 0.9x14
    alert_rule_test:
      - {eval_time: 4m, alertname: EventcastFailureLikely, exp_alerts: []}
      - eval_time: 5m
        alertname: EventcastFailureLikely
        exp_alerts:
          - exp_labels: {severity: warning, watch: fleet, id: m1, type: failure}
            exp_annotations: {summary: m1 has a 40% chance of a failure within the horizon.}
      - {eval_time: 10m, alertname: EventcastFailureLikely, exp_alerts: []}

  - name: a level must stay likely for a while
    interval: 1m
    input_series:
      - series: 'eventcast_watch_threshold_probability{job="eventcast", watch="disks", id="db", variable="used", above="90"}'
        values: 0.2x4 0.8x30
    alert_rule_test:
      - {eval_time: 19m, alertname: EventcastThresholdLikely, exp_alerts: []}
      - eval_time: 20m
        alertname: EventcastThresholdLikely
        exp_alerts:
          - exp_labels: {severity: warning, watch: disks, id: db, variable: used, above: "90"}
            exp_annotations: {summary: used of db has a 80% chance of passing 90 within the horizon.}

  - name: a watch that never ran is stale, and one whose runs outlast its interval is not
    interval: 1m
    input_series:
      - {series: 'eventcast_watch_age_seconds{job="eventcast", watch="broken"}', values: 0+60x40}
      - {series: 'eventcast_watch_interval_seconds{job="eventcast", watch="broken"}', values: 300x40}
      - {series: 'eventcast_watch_up{job="eventcast", watch="broken"}', values: 0x40}
      - {series: 'eventcast_watch_age_seconds{job="eventcast", watch="slow"}', values: 540+60x8 540+60x8 540+60x8}
      - {series: 'eventcast_watch_interval_seconds{job="eventcast", watch="slow"}', values: 60x40}
      - {series: 'eventcast_watch_run_seconds{job="eventcast", watch="slow"}', values: 540x40}
      - {series: 'eventcast_watch_up{job="eventcast", watch="slow"}', values: 1x40}
      - {series: 'eventcast_watch_ids{job="eventcast", watch="slow", state="failed"}', values: 3x40}
    alert_rule_test:
      - {eval_time: 15m, alertname: EventcastWatchStale, exp_alerts: []}
      - eval_time: 17m
        alertname: EventcastWatchStale
        exp_alerts:
          - exp_labels: {severity: warning, watch: broken}
            exp_annotations: {summary: broken has had no new result for 17m 0s. GET /watches says why.}
      - eval_time: 15m
        alertname: EventcastWatchFailing
        exp_alerts:
          - exp_labels: {severity: warning, watch: broken}
            exp_annotations: {summary: The runs of broken fail. GET /watches says why.}
      - eval_time: 30m
        alertname: EventcastWatchIdsFailing
        exp_alerts:
          - exp_labels: {severity: warning, watch: slow}
            exp_annotations: {summary: slow cannot forecast 3 ids. The last rows of its table say why.}
