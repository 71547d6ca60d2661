{{- define "welltally.influxdb" -}}
env:
  - {name: INFLUXDB_REPORTING_DISABLED, value: "true"}
  - {name: INFLUXDB_HTTP_LOG_ENABLED, value: "false"}
  - {name: INFLUXDB_DATA_QUERY_LOG_ENABLED, value: "false"}
probe:
  httpGet: {path: /ping, port: server}
{{- end }}

{{- if .Values.evaluation.enabled }}
{{ include "welltally.server" (dict "root" . "part" "influxdb" "user" 1500 "port" 8086 "memory" 1024
  "data" "/var/lib/influxdb" "own" (include "welltally.influxdb" .)) }}
{{- end }}
