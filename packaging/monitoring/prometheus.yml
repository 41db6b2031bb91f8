# A whole configuration for Prometheus. The alerts expect the job to be named bierd.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - /usr/share/bierd/alerts.yml

scrape_configs:
  - job_name: bierd
    static_configs:
      - targets: ["127.0.0.1:9637"]
