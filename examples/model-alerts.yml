groups:
  - name: hetgp-models
    rules:
      # Every API process reports the same figures, hence `max`. Fewer than 100 rows say too little.
      - alert: BandsNoLongerHold
        expr: >-
          max by (model) (hetgp_model_coverage) < 0.85
          and max by (model) (hetgp_model_coverage_rows) >= 100
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.model }} has {{ $value | humanizePercentage }} of its recent rows inside the 95% band"
