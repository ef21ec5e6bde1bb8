# promtool test rules model-alerts.test.yml
rule_files: [model-alerts.yml]

tests:
  - interval: 1m
    input_series:
      - { series: 'hetgp_model_coverage{model="drifted", instance="a"}', values: 0.6x30 }
      - { series: 'hetgp_model_coverage{model="drifted", instance="b"}', values: 0.6x30 }
      - { series: 'hetgp_model_coverage_rows{model="drifted", instance="a"}', values: 400x30 }
      - { series: 'hetgp_model_coverage{model="young", instance="a"}', values: 0.5x30 }
      - { series: 'hetgp_model_coverage_rows{model="young", instance="a"}', values: 4x30 }
      - { series: 'hetgp_model_coverage{model="sound", instance="a"}', values: 0.93x30 }
      - { series: 'hetgp_model_coverage_rows{model="sound", instance="a"}', values: 1000x30 }
    alert_rule_test:
      - eval_time: 20m
        alertname: BandsNoLongerHold
        exp_alerts:
          - exp_labels: { model: drifted, severity: warning }
            exp_annotations: { summary: drifted has 60% of its recent rows inside the 95% band }
