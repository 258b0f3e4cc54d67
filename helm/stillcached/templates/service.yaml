apiVersion: v1
kind: Service
metadata:
  {{- include "stillcached.metadata" . | nindent 2 }}
spec:
  clusterIP: None
  # A pod keeps its name in DNS while it restarts. Otherwise clients would move its keys to other pods, and it would
  # come back with old values.
  publishNotReadyAddresses: true
  selector:
    {{- include "stillcached.selector" . | nindent 4 }}
  ports:
    - { name: memcache, port: 11211, targetPort: memcache }
    - { name: http, port: 9150, targetPort: http }
