global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # The dashboard and the alerts select this job by name.
  - job_name: stillcached
    static_configs:
      - targets: ["stillcached:9150"]
        labels:
          instance: stillcached
    # A shard has an address only while it runs, so one that was never started is not reported as down.
    dns_sd_configs:
      - names: [shard-a, shard-b, shard-c]
        type: A
        port: 9150
        refresh_interval: 10s
    relabel_configs:
      # A container's address can change at a restart, and its name does not.
      - source_labels: [__meta_dns_name]
        regex: (.+)
        target_label: instance
