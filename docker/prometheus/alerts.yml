# Most counters start again from zero at a restart, which rate() and increase() allow for.
groups:
  - name: stillcached
    rules:
      - alert: StillcachedDown
        expr: up{job="stillcached"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      - alert: StillcachedWorkerStuck
        expr: stillcached_stuck_workers{job="stillcached"} > 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has a stuck worker thread."

      # The pool keeps this count, so it takes in crashes between two scrapes. Subtraction is exact, where increase()
      # extrapolates, and last_over_time() holds the alert while the server is down.
      - alert: StillcachedCrashLoop
        expr: |
          last_over_time(stillcached_recoveries_total{job="stillcached"}[15m])
            - min_over_time(stillcached_recoveries_total{job="stillcached"}[15m]) >= 3
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} keeps crashing."

      # The outcome stays until the next start, so the uptime ends the alert.
      - alert: StillcachedPoolDiscarded
        expr: |
          stillcached_last_start_info{job="stillcached", outcome="discarded"}
            and ignoring (outcome) memcached_uptime_seconds{job="stillcached"} < 3600
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} could not trust its pool, and started empty."

      # A new process may have counted before its first scrape, which increase() would not see.
      - alert: StillcachedDamagedItems
        expr: stillcached_damaged_items_total{job="stillcached"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has found damaged items in its pool."

      - alert: StillcachedWritesRefused
        expr: increase(memcached_item_no_memory_total{job="stillcached"}[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refuses writes for want of memory."

      - alert: StillcachedConnectionsNearLimit
        expr: memcached_current_connections{job="stillcached"} / memcached_max_connections{job="stillcached"} > 0.9
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is near its limit on connections."

      - alert: StillcachedConnectionsRejected
        expr: increase(memcached_connections_rejected_total{job="stillcached"}[5m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} turns connections away."

      - alert: StillcachedBuffersShed
        expr: sum without (what) (increase(stillcached_shed_total{job="stillcached"}[5m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} drops values or clients to stay under its cap on buffers."

      # A 99th percentile of fewer than a hundred samples is one request's bad luck.
      - alert: StillcachedSlowRequests
        expr: |
          histogram_quantile(
            0.99, sum without (command) (rate(stillcached_command_duration_seconds_bucket{job="stillcached"}[5m]))
          ) > 0.005
            and sum without (command) (increase(stillcached_command_duration_seconds_count{job="stillcached"}[5m])) >= 100
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} takes more than 5 ms over 1% of requests."

      # Misses alone may be a cold cache, and evictions alone are a full cache's normal state.
      - alert: StillcachedLowHitRatio
        expr: |
          sum without (command, status) (rate(memcached_commands_total{job="stillcached", command="get", status="hit"}[5m]))
            / sum without (command, status) (rate(memcached_commands_total{job="stillcached", command="get"}[5m])) < 0.8
            and rate(memcached_items_evicted_total{job="stillcached"}[5m]) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} evicts, and misses more than 20% of gets."

      - alert: StillcachedFailedLogins
        expr: increase(stillcached_failed_logins_total{job="stillcached"}[5m]) > 10
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} sees repeated failed logins."
