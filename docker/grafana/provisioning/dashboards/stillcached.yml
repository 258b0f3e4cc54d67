apiVersion: 1

providers:
  - name: stillcached
    type: file
    options:
      path: /var/lib/grafana/dashboards
