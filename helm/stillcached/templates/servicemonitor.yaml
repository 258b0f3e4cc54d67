{{- if .Values.serviceMonitor.enabled -}}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "stillcached.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "stillcached.labels" . | fromYaml) .Values.serviceMonitor.labels | toYaml | nindent 4 }}
spec:
  # The dashboard and the alerts select the job "stillcached", which is this label's value.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "stillcached.selector" . | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
      # A pod's address changes when it is replaced, and its name does not.
      relabelings:
        - { action: replace, sourceLabels: [__meta_kubernetes_pod_name], targetLabel: instance }
{{- end }}
