# Scrapes hetgp's bands. Outside the compose file, replace api:8000 with hetgp's address.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: hetgp-monitors
    metrics_path: /metrics/monitors
    # A band keeps the job and instance of the series that it belongs to.
    honor_labels: true
    static_configs:
      - targets: ["api:8000"]
        labels: { instance: hetgp-monitors }
    # A series that has neither must not gain ours, or its band would no longer join with it.
    metric_relabel_configs:
      - { source_labels: [job], regex: hetgp-monitors, target_label: job, replacement: "" }
      - { source_labels: [instance], regex: hetgp-monitors, target_label: instance, replacement: "" }
    # If hetgp has keys, give both jobs a read key:
    # authorization:
    #   credentials_file: /etc/prometheus/hetgp-read-key

  - job_name: hetgp
    static_configs:
      - targets: ["api:8000"]
