# A whole Prometheus config. To add rollcall to one you have, copy `rule_files` and the job.

global:
  scrape_interval: 15s
  evaluation_interval: 15s

# Relative to this file.
rule_files:
  - rules.yml
  - alerts.yml

scrape_configs:
  # The alerts and dashboards find a daemon that does not answer by this name.
  - job_name: rollcall
    static_configs:
      # One entry for each network: node ids are matched only among gateways with the same label.
      - targets: ["127.0.0.1:9789"]
        labels:
          network: default
