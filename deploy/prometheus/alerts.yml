groups:
  - name: distrare
    rules:
      - alert: DistrareStalled
        expr: |
          time() - distrare_last_progress_timestamp_seconds > 300
          and on (instance, run) distrare_status{status="running"} == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.run }} has finished no shard for five minutes."
          description: It is waiting for CPUs, is in one very long shard, or was killed. See `distrare status`.

      - alert: DistrareUnreliable
        expr: distrare_status{status="unreliable"} == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.run }} ended with an answer that cannot be trusted."
          description: The warnings of `distrare result` say why, and what to try.

      - alert: DistrareMethodsDisagree
        expr: distrare_second_opinion_distance > 3
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.run }} disagrees with its second opinion."
          description: Its error bar may not hold. The warnings of `distrare result` give both figures.

      - alert: DistrareWorkersLost
        expr: increase(distrare_lost_workers_total[10m]) > 0
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.run }} has lost workers in the last ten minutes."
          description: Their shards run again, and the answer is unchanged. `distrare logs` gives the cause.

      - alert: DistrareFailed
        expr: distrare_status{status="failed"} == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.run }} failed."
          description: See `distrare status` for the cause.
