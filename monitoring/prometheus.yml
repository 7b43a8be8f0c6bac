global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml, watch-alerts.yml]

scrape_configs:
  # The alerts and the dashboard select on this name. List every replica: each reports only its own workers.
  - job_name: eventcast
    static_configs:
      - targets: ["eventcast:8000"]
