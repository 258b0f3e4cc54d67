{{/* At most 52 characters, since Kubernetes adds 11 to make a label of 63. */}}
{{- define "stillcached.name" -}}
{{- $name := .Release.Name | replace "." "-" -}}
{{- if not (contains "stillcached" $name) -}}
{{- $name = printf "%s-stillcached" $name -}}
{{- end -}}
{{- $name | trunc 52 | trimSuffix "-" -}}
{{- end -}}

{{/* These must stay the same across upgrades. */}}
{{- define "stillcached.selector" -}}
app.kubernetes.io/name: stillcached
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "stillcached.labels" -}}
{{ include "stillcached.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{- define "stillcached.metadata" -}}
name: {{ include "stillcached.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "stillcached.labels" . | nindent 2 }}
{{- end -}}
