# promtool test rules alerts_test.yml
rule_files:
  - alerts.yml

evaluation_interval: 1m

tests:
  - name: only a running job without progress is stalled
    interval: 1m
    input_series:
      - {series: 'distrare_last_progress_timestamp_seconds{run="stuck"}', values: 0x20}
      - {series: 'distrare_status{run="stuck", status="running"}', values: 1x20}
      - {series: 'distrare_last_progress_timestamp_seconds{run="busy"}', values: 0+60x20}
      - {series: 'distrare_status{run="busy", status="running"}', values: 1x20}
      - {series: 'distrare_last_progress_timestamp_seconds{run="done"}', values: 0x20}
      - {series: 'distrare_status{run="done", status="running"}', values: 0x20}
    alert_rule_test:
      - {alertname: DistrareStalled, eval_time: 4m, exp_alerts: []}
      - alertname: DistrareStalled
        eval_time: 10m
        exp_alerts:
          - exp_labels: {run: stuck, severity: warning}
            exp_annotations:
              summary: stuck has finished no shard for five minutes.
              description: It is waiting for CPUs, is in one very long shard, or was killed. See `distrare status`.

  - name: a bad ending is reported
    interval: 1m
    input_series:
      - {series: 'distrare_status{run="doubtful", status="unreliable"}', values: 0 0 1 1}
      - {series: 'distrare_status{run="broken", status="failed"}', values: 0 0 1 1}
      - {series: 'distrare_status{run="good", status="unreliable"}', values: 0 0 0 0}
      - {series: 'distrare_status{run="good", status="ok"}', values: 0 0 1 1}
    alert_rule_test:
      - {alertname: DistrareUnreliable, eval_time: 1m, exp_alerts: []}
      - alertname: DistrareUnreliable
        eval_time: 3m
        exp_alerts:
          - exp_labels: {run: doubtful, status: unreliable, severity: warning}
            exp_annotations:
              summary: doubtful ended with an answer that cannot be trusted.
              description: The warnings of `distrare result` say why, and what to try.
      - alertname: DistrareFailed
        eval_time: 3m
        exp_alerts:
          - exp_labels: {run: broken, status: failed, severity: warning}
            exp_annotations:
              summary: broken failed.
              description: See `distrare status` for the cause.

  - name: lost workers are reported for ten minutes
    interval: 1m
    input_series:
      - {series: 'distrare_lost_workers_total{run="spot"}', values: 0 0 0 2x20}
      - {series: 'distrare_lost_workers_total{run="calm"}', values: 0x23}
    alert_rule_test:
      - {alertname: DistrareWorkersLost, eval_time: 2m, exp_alerts: []}
      - alertname: DistrareWorkersLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: {run: spot, severity: info}
            exp_annotations:
              summary: spot has lost workers in the last ten minutes.
              description: Their shards run again, and the answer is unchanged. `distrare logs` gives the cause.
      - {alertname: DistrareWorkersLost, eval_time: 20m, exp_alerts: []}

  - name: a second opinion that lies far off is reported
    interval: 1m
    input_series:
      - {series: 'distrare_second_opinion_distance{run="biased"}', values: 7x5}
      - {series: 'distrare_second_opinion_distance{run="sound"}', values: 1.2x5}
    alert_rule_test:
      - alertname: DistrareMethodsDisagree
        eval_time: 3m
        exp_alerts:
          - exp_labels: {run: biased, severity: warning}
            exp_annotations:
              summary: biased disagrees with its second opinion.
              description: Its error bar may not hold. The warnings of `distrare result` give both figures.
