# promtool test rules alerts.test.yml
# Each check lists all that fire, so it also shows that the case's other servers stay silent.
rule_files:
  - alerts.yml

evaluation_interval: 30s

tests:
  - name: A server that stays down is reported, and one missed scrape is not
    interval: 1m
    input_series:
      - series: 'up{job="stillcached", instance="gone"}'
        values: 1 0 0 0 1
      - series: 'up{job="stillcached", instance="restarted"}'
        values: 1 0 1 1 1
    alert_rule_test:
      - { eval_time: 1m30s, alertname: StillcachedDown, exp_alerts: [] }
      - eval_time: 2m
        alertname: StillcachedDown
        exp_alerts:
          - exp_labels: { job: stillcached, instance: gone, severity: critical }
            exp_annotations:
              summary: gone does not answer scrapes.
      - { eval_time: 4m, alertname: StillcachedDown, exp_alerts: [] }

  - name: Damaged items are reported from the first scrape, until the count starts again
    interval: 1m
    input_series:
      - series: 'stillcached_damaged_items_total{job="stillcached", instance="damaged"}'
        values: 2 2 0
      - series: 'stillcached_damaged_items_total{job="stillcached", instance="sound"}'
        values: 0x2
    alert_rule_test:
      - eval_time: 1m
        alertname: StillcachedDamagedItems
        exp_alerts:
          - exp_labels: { job: stillcached, instance: damaged, severity: warning }
            exp_annotations:
              summary: damaged has found damaged items in its pool.
      - { eval_time: 2m, alertname: StillcachedDamagedItems, exp_alerts: [] }

  - name: A worker is reported while it stays stuck
    interval: 1m
    input_series:
      - series: 'stillcached_stuck_workers{job="stillcached", instance="stuck"}'
        values: 0 1 1 0
      - series: 'stillcached_stuck_workers{job="stillcached", instance="well"}'
        values: 0x3
    alert_rule_test:
      - { eval_time: 1m, alertname: StillcachedWorkerStuck, exp_alerts: [] }
      - eval_time: 2m
        alertname: StillcachedWorkerStuck
        exp_alerts:
          - exp_labels: { job: stillcached, instance: stuck, severity: critical }
            exp_annotations:
              summary: stuck has a stuck worker thread.
      - { eval_time: 3m, alertname: StillcachedWorkerStuck, exp_alerts: [] }

  - name: Three crashes are a loop, even while the server is down, and old crashes or a change of pool are not
    interval: 1m
    input_series:
      - series: 'stillcached_recoveries_total{job="stillcached", instance="looping"}'
        values: 4 5 6 7 stale 7x20
      - series: 'stillcached_recoveries_total{job="stillcached", instance="twice"}'
        values: 40 41 42x23
      - series: 'stillcached_recoveries_total{job="stillcached", instance="new-pool"}'
        values: 9 9 0x23
      - series: 'stillcached_recoveries_total{job="stillcached", instance="older-pool"}'
        values: 9 9 5x23
    alert_rule_test:
      - { eval_time: 2m, alertname: StillcachedCrashLoop, exp_alerts: [] }
      - eval_time: 4m
        alertname: StillcachedCrashLoop
        exp_alerts:
          - exp_labels: { job: stillcached, instance: looping, severity: critical }
            exp_annotations:
              summary: looping keeps crashing.
      - { eval_time: 20m, alertname: StillcachedCrashLoop, exp_alerts: [] }

  - name: A discarded pool is reported for an hour, and a recovered one never
    interval: 1m
    input_series:
      - series: 'stillcached_last_start_info{job="stillcached", instance="emptied", outcome="discarded"}'
        values: 1x70
      - series: 'memcached_uptime_seconds{job="stillcached", instance="emptied"}'
        values: 0+60x70
      - series: 'stillcached_last_start_info{job="stillcached", instance="crashed", outcome="recovered"}'
        values: 1x70
      - series: 'memcached_uptime_seconds{job="stillcached", instance="crashed"}'
        values: 0+60x70
    alert_rule_test:
      - eval_time: 1m
        alertname: StillcachedPoolDiscarded
        exp_alerts:
          - exp_labels: { job: stillcached, instance: emptied, severity: warning, outcome: discarded }
            exp_annotations:
              summary: emptied could not trust its pool, and started empty.
      - { eval_time: 61m, alertname: StillcachedPoolDiscarded, exp_alerts: [] }

  - name: A refused write counts even if a restart lowers the counter, and a restart alone does not
    interval: 1m
    input_series:
      - series: 'memcached_item_no_memory_total{job="stillcached", instance="full"}'
        values: 50 50 50 2x10
      - series: 'memcached_item_no_memory_total{job="stillcached", instance="restarted"}'
        values: 50 50 50 0x10
    alert_rule_test:
      - { eval_time: 2m, alertname: StillcachedWritesRefused, exp_alerts: [] }
      - eval_time: 4m
        alertname: StillcachedWritesRefused
        exp_alerts:
          - exp_labels: { job: stillcached, instance: full, severity: warning }
            exp_annotations:
              summary: full refuses writes for want of memory.
      - { eval_time: 10m, alertname: StillcachedWritesRefused, exp_alerts: [] }

  - name: Connections that stay near the limit are reported, and a burst is not
    interval: 1m
    input_series:
      - series: 'memcached_current_connections{job="stillcached", instance="crowded"}'
        values: 950x10
      - series: 'memcached_max_connections{job="stillcached", instance="crowded"}'
        values: 1024x10
      - series: 'memcached_current_connections{job="stillcached", instance="burst"}'
        values: 1000 1000 900x8
      - series: 'memcached_max_connections{job="stillcached", instance="burst"}'
        values: 1024x10
    alert_rule_test:
      - { eval_time: 4m, alertname: StillcachedConnectionsNearLimit, exp_alerts: [] }
      - eval_time: 6m
        alertname: StillcachedConnectionsNearLimit
        exp_alerts:
          - exp_labels: { job: stillcached, instance: crowded, severity: warning }
            exp_annotations:
              summary: crowded is near its limit on connections.

  - name: A rejected connection is reported, and a restart is not
    interval: 1m
    input_series:
      - series: 'memcached_connections_rejected_total{job="stillcached", instance="crowded"}'
        values: 0 0 0 1x10
      - series: 'memcached_connections_rejected_total{job="stillcached", instance="restarted"}'
        values: 50 50 50 0x10
    alert_rule_test:
      - { eval_time: 2m, alertname: StillcachedConnectionsRejected, exp_alerts: [] }
      - eval_time: 4m
        alertname: StillcachedConnectionsRejected
        exp_alerts:
          - exp_labels: { job: stillcached, instance: crowded, severity: critical }
            exp_annotations:
              summary: crowded turns connections away.
      - { eval_time: 10m, alertname: StillcachedConnectionsRejected, exp_alerts: [] }

  - name: Shed values and clients make one alert, and a restart none
    interval: 1m
    input_series:
      - series: 'stillcached_shed_total{job="stillcached", instance="shedding", what="value"}'
        values: 0 0 0 3x10
      - series: 'stillcached_shed_total{job="stillcached", instance="shedding", what="connection"}'
        values: 0 0 0 1x10
      - series: 'stillcached_shed_total{job="stillcached", instance="restarted", what="value"}'
        values: 50 50 50 0x10
    alert_rule_test:
      - { eval_time: 2m, alertname: StillcachedBuffersShed, exp_alerts: [] }
      - eval_time: 4m
        alertname: StillcachedBuffersShed
        exp_alerts:
          - exp_labels: { job: stillcached, instance: shedding, severity: warning }
            exp_annotations:
              summary: shedding drops values or clients to stay under its cap on buffers.
      - { eval_time: 10m, alertname: StillcachedBuffersShed, exp_alerts: [] }

  - name: Lasting slowness is reported, unless there are too few samples to tell
    interval: 1m
    input_series:
      - series: 'stillcached_command_duration_seconds_bucket{job="stillcached", instance="slow", command="get", le="0.005"}'
        values: 0+950x30
      - series: 'stillcached_command_duration_seconds_bucket{job="stillcached", instance="slow", command="get", le="0.025"}'
        values: 0+1000x30
      - series: 'stillcached_command_duration_seconds_bucket{job="stillcached", instance="slow", command="get", le="+Inf"}'
        values: 0+1000x30
      - series: 'stillcached_command_duration_seconds_count{job="stillcached", instance="slow", command="get"}'
        values: 0+1000x30
      - series: 'stillcached_command_duration_seconds_bucket{job="stillcached", instance="fast", command="get", le="0.005"}'
        values: 0+995x30
      - series: 'stillcached_command_duration_seconds_bucket{job="stillcached", instance="fast", command="get", le="0.025"}'
        values: 0+1000x30
      - series: 'stillcached_command_duration_seconds_bucket{job="stillcached", instance="fast", command="get", le="+Inf"}'
        values: 0+1000x30
      - series: 'stillcached_command_duration_seconds_count{job="stillcached", instance="fast", command="get"}'
        values: 0+1000x30
      - series: 'stillcached_command_duration_seconds_bucket{job="stillcached", instance="quiet", command="get", le="0.005"}'
        values: 0+1x30
      - series: 'stillcached_command_duration_seconds_bucket{job="stillcached", instance="quiet", command="get", le="0.025"}'
        values: 0+2x30
      - series: 'stillcached_command_duration_seconds_bucket{job="stillcached", instance="quiet", command="get", le="+Inf"}'
        values: 0+2x30
      - series: 'stillcached_command_duration_seconds_count{job="stillcached", instance="quiet", command="get"}'
        values: 0+2x30
    alert_rule_test:
      - { eval_time: 9m, alertname: StillcachedSlowRequests, exp_alerts: [] }
      - eval_time: 15m
        alertname: StillcachedSlowRequests
        exp_alerts:
          - exp_labels: { job: stillcached, instance: slow, severity: warning }
            exp_annotations:
              summary: slow takes more than 5 ms over 1% of requests.

  - name: Misses are reported only together with evictions
    interval: 1m
    input_series:
      - series: 'memcached_commands_total{job="stillcached", instance="small", command="get", status="hit"}'
        values: 0+600x30
      - series: 'memcached_commands_total{job="stillcached", instance="small", command="get", status="miss"}'
        values: 0+400x30
      - series: 'memcached_items_evicted_total{job="stillcached", instance="small"}'
        values: 0+100x30
      - series: 'memcached_commands_total{job="stillcached", instance="cold", command="get", status="hit"}'
        values: 0+100x30
      - series: 'memcached_commands_total{job="stillcached", instance="cold", command="get", status="miss"}'
        values: 0+900x30
      - series: 'memcached_items_evicted_total{job="stillcached", instance="cold"}'
        values: 0+0x30
      - series: 'memcached_commands_total{job="stillcached", instance="full", command="get", status="hit"}'
        values: 0+950x30
      - series: 'memcached_commands_total{job="stillcached", instance="full", command="get", status="miss"}'
        values: 0+50x30
      - series: 'memcached_items_evicted_total{job="stillcached", instance="full"}'
        values: 0+100x30
      - series: 'memcached_commands_total{job="stillcached", instance="unread", command="get", status="hit"}'
        values: 0+0x30
      - series: 'memcached_commands_total{job="stillcached", instance="unread", command="get", status="miss"}'
        values: 0+0x30
      - series: 'memcached_items_evicted_total{job="stillcached", instance="unread"}'
        values: 0+100x30
    alert_rule_test:
      - { eval_time: 14m, alertname: StillcachedLowHitRatio, exp_alerts: [] }
      - eval_time: 20m
        alertname: StillcachedLowHitRatio
        exp_alerts:
          - exp_labels: { job: stillcached, instance: small, severity: warning }
            exp_annotations:
              summary: small evicts, and misses more than 20% of gets.

  - name: Many failed logins are reported, and a few or a restart are not
    interval: 1m
    input_series:
      - series: 'stillcached_failed_logins_total{job="stillcached", instance="guessed"}'
        values: 0 0 0 30x10
      - series: 'stillcached_failed_logins_total{job="stillcached", instance="mistyped"}'
        values: 0 0 0 3x10
      - series: 'stillcached_failed_logins_total{job="stillcached", instance="restarted"}'
        values: 50 50 50 1x10
    alert_rule_test:
      - { eval_time: 2m, alertname: StillcachedFailedLogins, exp_alerts: [] }
      - eval_time: 4m
        alertname: StillcachedFailedLogins
        exp_alerts:
          - exp_labels: { job: stillcached, instance: guessed, severity: warning }
            exp_annotations:
              summary: guessed sees repeated failed logins.
      - { eval_time: 10m, alertname: StillcachedFailedLogins, exp_alerts: [] }
