# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 5m
    input_series:
      - series: 'hetgp_anomaly{monitor="load", host="a"}'
        values: 0 1 0 0 -1 -1 -1 0
      - series: 'hetgp_anomaly{monitor="load", host="b"}'
        values: 0 0 0 0 1 1 0 0
      - series: 'hetgp_monitors{state="stale"}'
        values: 2 2 2 2 2 2 2 2
      - series: 'hetgp_monitors{state="ok"}'
        values: 1 1 1 1 1 1 1 1
    alert_rule_test:
      - { eval_time: 9m, alertname: OutsideItsBand }
      - eval_time: 33m
        alertname: OutsideItsBand
        exp_alerts:
          - exp_labels: { monitor: load, host: a, severity: warning }
            exp_annotations: { summary: load is below its band }
      - { eval_time: 36m, alertname: OutsideItsBand }
      - eval_time: 31m
        alertname: MonitorNotCurrent
        exp_alerts:
          - exp_labels: { state: stale, severity: warning }
            exp_annotations: { summary: 2 monitors are stale. GET /monitors says why. }

  # Host a goes silent in mid-incident, and is back inside its band at 45m. Host b had one flag.
  - interval: 5m
    input_series:
      - series: 'hetgp_anomaly{monitor="load", host="a"}'
        values: 1 1 1 1 stale _ _ _ _ 0
      - series: 'hetgp_missing{monitor="load", host="a"}'
        values: 0 0 0 0 1 1 1 1 1 0
      - series: 'hetgp_anomaly{monitor="load", host="b"}'
        values: 0 0 0 1 stale
      - series: 'hetgp_missing{monitor="load", host="b"}'
        values: 0 0 0 0 0 0 0 0 0 0
    alert_rule_test:
      - eval_time: 42m
        alertname: OutsideItsBand
        exp_alerts:
          - exp_labels: { monitor: load, host: a, severity: warning }
            exp_annotations: { summary: load is above its band }
      - eval_time: 42m
        alertname: SeriesMissing
        exp_alerts:
          - exp_labels: { monitor: load, host: a, severity: warning }
            exp_annotations: { summary: A series of load has stopped reporting }
      - { eval_time: 46m, alertname: OutsideItsBand }
      - { eval_time: 46m, alertname: SeriesMissing }
