{{- define "welltally.kafka" -}}
{{- $name := include "welltally.name" (list . "kafka") -}}
args: [sh, /etc/welltally/start.sh, "{{ $name }}:9092"]
checksum: {{ .Files.Get "files/kafka/start.sh" | sha256sum | quote }}
probe:
  tcpSocket: {port: server}
mounts:
  - {name: start, mountPath: /etc/welltally, readOnly: true}
volumes:
  - {name: start, configMap: {name: {{ $name }}}}
{{- end }}

{{- if .Values.evaluation.enabled }}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "welltally.metadata" (list . "kafka") | nindent 2 }}
data:
  start.sh: {{ .Files.Get "files/kafka/start.sh" | quote }}
---
{{ include "welltally.server" (dict "root" . "part" "kafka" "user" 1000 "port" 9092 "memory" 1280
  "data" "/var/lib/kafka/data" "own" (include "welltally.kafka" .)) }}
{{- end }}
