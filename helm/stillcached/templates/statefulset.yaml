{{- if gt (mul .Values.maxItemMiB 2) (int64 .Values.memoryMiB) }}
{{- fail "maxItemMiB may be at most half of memoryMiB" }}
{{- end }}
{{- if and (eq .Values.durability "power") (not .Values.persistence.enabled) }}
{{- fail "durability: power needs persistence.enabled" }}
{{- end }}
{{- if and .Values.tls.verifyClients (not .Values.tls.secretName) }}
{{- fail "tls.verifyClients needs tls.secretName" }}
{{- end }}
{{- $limit := dig "limits" "memory" (printf "%sMi" (include "stillcached.memoryMiB" .)) .Values.resources }}
{{- $memory := dict "requests" (dict "memory" $limit) "limits" (dict "memory" $limit) }}
{{- $size := .Values.persistence.size }}
{{- if not $size }}
{{- $size = include "stillcached.volumeSize" . }}
{{- end -}}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "stillcached.metadata" . | nindent 2 }}
spec:
  serviceName: {{ include "stillcached.name" . }}
  replicas: {{ int .Values.replicas }}
  # No pod depends on another. An upgrade still replaces them one at a time.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      {{- include "stillcached.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "stillcached.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      automountServiceAccountToken: false
      # A Service's variables could be taken for STILLCACHED_ settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ int .Values.terminationGracePeriodSeconds | default (include "stillcached.graceSeconds" .) }}
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- range $field := list "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      {{- with .Values.topologySpreadConstraints }}
      {{- $ours := dict "matchLabels" (include "stillcached.selector" $ | fromYaml) }}
      topologySpreadConstraints:
        {{- range . }}
        - {{ set (deepCopy .) "labelSelector" (.labelSelector | default $ours) | toJson }}
        {{- end }}
      {{- end }}
      {{- if not .Values.affinity }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    {{- include "stillcached.selector" . | nindent 20 }}
      {{- end }}
      containers:
        - name: stillcached
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - --memory-file=/data/stillcached.pool
            - --memory-limit={{ int .Values.memoryMiB }}
            - --max-item-size={{ int .Values.maxItemMiB }}m
            - --conn-limit={{ int .Values.connections }}
            - --threads={{ int .Values.threads }}
            - --durability={{ .Values.durability }}
            - --listen=*
            - --port=11211
            - --http-port=9150
            {{- with int .Values.maxDowntimeSeconds }}
            - --max-downtime={{ . }}
            {{- end }}
            {{- if .Values.auth.secretName }}
            - --auth-file=/etc/stillcached/auth/users
            - --enable-sasl
            {{- end }}
            {{- if .Values.tls.secretName }}
            - --enable-ssl
            - --extended=ssl_chain_cert=/etc/stillcached/tls/tls.crt,ssl_key=/etc/stillcached/tls/tls.key
            {{- end }}
            {{- if .Values.tls.verifyClients }}
            - --extended=ssl_ca_cert=/etc/stillcached/tls/ca.crt,ssl_verify_mode=2
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - { name: memcache, containerPort: 11211 }
            - { name: http, containerPort: 9150 }
          # /healthz answers while a start checks, resizes or rebuilds the pool, so no probe depends on its size.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 3
          resources:
            {{- mergeOverwrite $memory .Values.resources | toYaml | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          # A refused start gives its reason in the last line of the log.
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - { name: data, mountPath: /data }
            {{- if .Values.auth.secretName }}
            - { name: auth, mountPath: /etc/stillcached/auth, readOnly: true }
            {{- end }}
            {{- if .Values.tls.secretName }}
            - { name: tls, mountPath: /etc/stillcached/tls, readOnly: true }
            {{- end }}
      {{- if or (not .Values.persistence.enabled) .Values.auth.secretName .Values.tls.secretName }}
      volumes:
        {{- if not .Values.persistence.enabled }}
        - name: data
          emptyDir:
            sizeLimit: {{ $size }}
        {{- end }}
        {{- with .Values.auth.secretName }}
        - name: auth
          secret:
            secretName: {{ quote . }}
            defaultMode: {{ 0440 }}
            items:
              - { key: {{ quote $.Values.auth.key }}, path: users }
        {{- end }}
        {{- with .Values.tls.secretName }}
        - name: tls
          secret:
            secretName: {{ quote . }}
            defaultMode: {{ 0440 }}
        {{- end }}
      {{- end }}
  {{- if .Values.persistence.enabled }}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.persistence.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ $size }}
  {{- end }}
