{{/* The server's cap on buffers: 128 MiB, or for each thread four times -I, as a power of two of at least 8 MiB. */}}
{{- define "stillcached.buffersMiB" -}}
{{- $largest := 8 -}}
{{- range until 7 -}}
{{- if lt $largest (int $.Values.maxItemMiB) -}}
{{- $largest = int (mul $largest 2) -}}
{{- end -}}
{{- end -}}
{{- max 128 (mul .Values.threads 4 $largest) -}}
{{- end -}}

{{/* The pool, its access file (1/8), the process (1/256 and a part for each thread), and the buffers. */}}
{{- define "stillcached.memoryMiB" -}}
{{- $pool := int .Values.memoryMiB -}}
{{- $process := add 160 (mul .Values.threads 24) (div (add $pool 255) 256) -}}
{{- add $pool (div (add $pool 7) 8) $process (include "stillcached.buffersMiB" .) -}}
{{- end -}}

{{/*
Three pools: the one in use, one that was discarded, and the one that a resize or an expired downtime builds.
With a log, four more for it, and a rebuild may need another two. A tenth is added for the file system's own use.
*/}}
{{- define "stillcached.volumeGiB" -}}
{{- $pool := int .Values.memoryMiB -}}
{{- $pools := ternary 9 3 (eq .Values.durability "power") -}}
{{- $files := add (mul $pool $pools) (div (add $pool 7) 8) 64 -}}
{{- div (add $files (div $files 10) 1023) 1024 -}}
{{- end -}}

{{/* A StatefulSet's claim cannot change, so an upgrade keeps the size that it finds, unless that is too small. */}}
{{- define "stillcached.volumeSize" -}}
{{- $needed := include "stillcached.volumeGiB" . -}}
{{- $size := printf "%sGi" $needed -}}
{{- $name := include "stillcached.name" . -}}
{{- range dig "spec" "volumeClaimTemplates" list (lookup "apps/v1" "StatefulSet" .Release.Namespace $name) -}}
{{- $size = .spec.resources.requests.storage -}}
{{- if and (hasSuffix "Gi" $size) (lt (trimSuffix "Gi" $size | int) (int $needed)) -}}
{{- fail (printf "these values need volumes of %sGi, and %s has %s; expand its claims, run `kubectl delete statefulset %s --cascade=orphan`, and upgrade again" $needed $name $size $name) -}}
{{- end -}}
{{- end -}}
{{- $size -}}
{{- end -}}

{{/* The server forces its own stop after 10 s, 30 s, and 1 s for each 8 MiB. 5 s more let it do so and say why. */}}
{{- define "stillcached.graceSeconds" -}}
{{- add 45 (div (add (int .Values.memoryMiB) 7) 8) -}}
{{- end -}}
