groups:
  - name: hetgp
    rules:
      # One point in a hundred leaves a 99% band by chance. At a step of 5m, this waits for three.
      - alert: OutsideItsBand
        expr: hetgp_anomaly != 0
        for: 12m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.monitor }} is {{ if gt $value 0.0 }}above{{ else }}below{{ end }} its band'

      - alert: MonitorNotCurrent
        expr: max by (state) (hetgp_monitors{state=~"stale|failed"}) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} monitors are {{ $labels.state }}. GET /monitors says why."
