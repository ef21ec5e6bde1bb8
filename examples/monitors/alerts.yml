groups:
  - name: hetgp
    rules:
      # One point in a hundred leaves a 99% band by chance. At a step of 5m, this waits for three.
      # The second part keeps an alert firing while its series cannot be judged.
      - alert: OutsideItsBand
        expr: >
          hetgp_anomaly != 0
          or (last_over_time(hetgp_anomaly[6h]) != 0 and hetgp_missing
              and ignoring (alertname, alertstate, severity) ALERTS{alertname="OutsideItsBand", alertstate="firing"})
        for: 12m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.monitor }} is {{ if gt $value 0.0 }}above{{ else }}below{{ end }} its band'

      # Leave out monitors whose series come and go, such as those of pods.
      - alert: SeriesMissing
        expr: hetgp_missing == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "A series of {{ $labels.monitor }} has stopped reporting"

      - alert: MonitorNotCurrent
        expr: max by (state) (hetgp_monitors{state=~"stale|failed"}) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} monitors are {{ $labels.state }}. GET /monitors says why."
