# Its own file, since two weeks can be run through only at a slow pace.
rule_files: [alerts.yml]
evaluation_interval: 1h

tests:
  - name: of two busy models, one has gone wrong and the other has met one burst of events
    interval: 1h
    input_series:
      - {series: 'eventcast_workers{job="eventcast", instance="a"}', values: 2x6}
      - {series: 'eventcast_live_forecasts_total{job="eventcast", instance="a", model="good", result="scored"}', values: 0+20x6}
      - {series: 'eventcast_live_coverage_count{job="eventcast", instance="a", model="good", variable="x"}', values: 0+200x6}
      - {series: 'eventcast_live_coverage_sum{job="eventcast", instance="a", model="good", variable="x"}', values: 0+155x6}
      - {series: 'eventcast_live_loss_total{job="eventcast", instance="a", model="good", variable="x"}', values: 0+70x6}
      - {series: 'eventcast_live_naive_loss_total{job="eventcast", instance="a", model="good", variable="x"}', values: 0+100x6}
      - {series: 'eventcast_live_events_total{job="eventcast", instance="a", model="good", type="e", kind="expected"}', values: 0+100x6}
      - {series: 'eventcast_live_events_total{job="eventcast", instance="a", model="good", type="e", kind="observed"}', values: 0+120x6}
      - {series: 'eventcast_live_event_rank_count{job="eventcast", instance="a", model="good", type="e"}', values: 0+20x6}
      - {series: 'eventcast_live_event_rank_sum{job="eventcast", instance="a", model="good", type="e"}', values: 0+11x6}
      - {series: 'eventcast_live_forecasts_total{job="eventcast", instance="a", model="bad", result="scored"}', values: 0+20x6}
      - {series: 'eventcast_live_coverage_count{job="eventcast", instance="a", model="bad", variable="x"}', values: 0+200x6}
      - {series: 'eventcast_live_coverage_sum{job="eventcast", instance="a", model="bad", variable="x"}', values: 0+80x6}
      - {series: 'eventcast_live_loss_total{job="eventcast", instance="a", model="bad", variable="x"}', values: 0+200x6}
      - {series: 'eventcast_live_naive_loss_total{job="eventcast", instance="a", model="bad", variable="x"}', values: 0+100x6}
      - {series: 'eventcast_live_events_total{job="eventcast", instance="a", model="bad", type="e", kind="expected"}', values: 0+20x6}
      - {series: 'eventcast_live_events_total{job="eventcast", instance="a", model="bad", type="e", kind="observed"}', values: 0+100x6}
      - {series: 'eventcast_live_event_rank_count{job="eventcast", instance="a", model="bad", type="e"}', values: 0+20x6}
      - {series: 'eventcast_live_event_rank_sum{job="eventcast", instance="a", model="bad", type="e"}', values: 0+18x6}
      - {series: 'eventcast_live_events_total{job="eventcast", instance="a", model="good", type="bursty", kind="expected"}', values: 0+20x6}
      - {series: 'eventcast_live_events_total{job="eventcast", instance="a", model="good", type="bursty", kind="observed"}', values: 0 20 900+20x4}
      - {series: 'eventcast_live_event_rank_count{job="eventcast", instance="a", model="good", type="bursty"}', values: 0+20x6}
      - {series: 'eventcast_live_event_rank_sum{job="eventcast", instance="a", model="good", type="bursty"}', values: 0 10 21+10x4}
    alert_rule_test:
      - {alertname: EventcastBandsMiss, eval_time: 1h}
      - {alertname: EventcastWorseThanNaive, eval_time: 1h}
      - {alertname: EventcastMoreEvents, eval_time: 1h}
      - alertname: EventcastBandsMiss
        eval_time: 5h
        exp_alerts:
          - exp_labels: {severity: warning, model: bad, variable: x}
            exp_annotations:
              summary: The 80% band of bad held 40% of the last day's x. Train again on recent data.
      - alertname: EventcastWorseThanNaive
        eval_time: 5h
        exp_alerts:
          - exp_labels: {severity: warning, model: bad, variable: x}
            exp_annotations:
              summary: bad has 2.0 times the loss of seasonal naive on x. Train again on recent data.
      - alertname: EventcastMoreEvents
        eval_time: 5h
        exp_alerts:
          - exp_labels: {severity: warning, model: bad, type: e}
            exp_annotations:
              summary: e comes over twice as often as bad expects. Train again.
      - {alertname: EventcastFewerEvents, eval_time: 5h}

  - name: one bad day of one series is no evidence, however many workers saw it
    interval: 1h
    input_series:
      - {series: 'eventcast_workers{job="eventcast", instance="a"}', values: 20x6}
      - {series: 'eventcast_live_forecasts_total{job="eventcast", instance="a", model="one", result="scored"}', values: 0 20x5}
      - {series: 'eventcast_live_coverage_count{job="eventcast", instance="a", model="one", variable="x"}', values: 0 480x5}
      - {series: 'eventcast_live_coverage_sum{job="eventcast", instance="a", model="one", variable="x"}', values: 0 48x5}
      - {series: 'eventcast_live_loss_total{job="eventcast", instance="a", model="one", variable="x"}', values: 0 900x5}
      - {series: 'eventcast_live_naive_loss_total{job="eventcast", instance="a", model="one", variable="x"}', values: 0 100x5}
      - {series: 'eventcast_live_events_total{job="eventcast", instance="a", model="one", type="e", kind="expected"}', values: 0 800x5}
      - {series: 'eventcast_live_events_total{job="eventcast", instance="a", model="one", type="e", kind="observed"}', values: 0 20x5}
      - {series: 'eventcast_live_event_rank_count{job="eventcast", instance="a", model="one", type="e"}', values: 0 20x5}
      - {series: 'eventcast_live_event_rank_sum{job="eventcast", instance="a", model="one", type="e"}', values: 0 1x5}
    alert_rule_test:
      - {alertname: EventcastBandsMiss, eval_time: 5h}
      - {alertname: EventcastWorseThanNaive, eval_time: 5h}
      - {alertname: EventcastMoreEvents, eval_time: 5h}
      - {alertname: EventcastFewerEvents, eval_time: 5h}

  - name: one series, scored once a day, is bad for two weeks and then gets a better model
    interval: 1h
    input_series:
      - {series: 'eventcast_workers{job="eventcast", instance="a"}', values: 1x370}
      - {series: 'eventcast_live_forecasts_total{job="eventcast", instance="a", model="one", result="scored"}', values: 0+0.0417x370}
      - {series: 'eventcast_live_coverage_count{job="eventcast", instance="a", model="one", variable="x"}', values: 0+1x370}
      - {series: 'eventcast_live_coverage_sum{job="eventcast", instance="a", model="one", variable="x"}', values: 0+0.5x336 168.8+0.8x33}
      - {series: 'eventcast_live_loss_total{job="eventcast", instance="a", model="one", variable="x"}', values: 0+1x370}
      - {series: 'eventcast_live_naive_loss_total{job="eventcast", instance="a", model="one", variable="x"}', values: 0+1x370}
      - {series: 'eventcast_live_events_total{job="eventcast", instance="a", model="one", type="e", kind="expected"}', values: 0+1x336 336.2+0.2x33}
      - {series: 'eventcast_live_events_total{job="eventcast", instance="a", model="one", type="e", kind="observed"}', values: 0+0.2x370}
      - {series: 'eventcast_live_event_rank_count{job="eventcast", instance="a", model="one", type="e"}', values: 0+0.0417x370}
      - {series: 'eventcast_live_event_rank_sum{job="eventcast", instance="a", model="one", type="e"}', values: 0+0.001x336 0.357+0.021x33}
    alert_rule_test:
      - {alertname: EventcastBandsMiss, eval_time: 7d}
      - {alertname: EventcastFewerEvents, eval_time: 7d}
      - alertname: EventcastBandsMiss
        eval_time: 13d
        exp_alerts:
          - exp_labels: {severity: warning, model: one, variable: x}
            exp_annotations:
              summary: The 80% band of one held 50% of the last day's x. Train again on recent data.
      - alertname: EventcastFewerEvents
        eval_time: 13d
        exp_alerts:
          - exp_labels: {severity: warning, model: one, type: e}
            exp_annotations:
              summary: e comes under half as often as one expects. Check the log, or train again.
      - {alertname: EventcastBandsMiss, eval_time: 15d}
      - {alertname: EventcastFewerEvents, eval_time: 15d}
