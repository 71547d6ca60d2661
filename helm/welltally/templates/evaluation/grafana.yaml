{{- define "welltally.grafana" -}}
{{- $folders := list "datasources" "dashboards" "alerting" -}}
env:
  - {name: GF_SECURITY_ADMIN_PASSWORD, valueFrom: {{ include "welltally.evaluationPassword" . }}}
  - name: GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH
    value: /etc/grafana/provisioning/dashboards/welltally-overview.json
  - {name: GF_ANALYTICS_REPORTING_ENABLED, value: "false"}
  {{- /* On a read-only root, Grafana's update of its InfluxDB plugin fails and unloads the plugin. */}}
  - {name: GF_PLUGINS_PREINSTALL_DISABLED, value: "true"}
  - {name: WELLTALLY_INFLUX_TOKEN, value: unused}
{{- with .Values.evaluation.grafanaVariables }}
envFrom: [{secretRef: {name: {{ quote . }}}}]
{{- end }}
checksum: {{ include (print .Template.BasePath "/grafana.yaml") . | sha256sum | quote }}
probe:
  httpGet: {path: /api/health, port: server}
mounts:
  {{- range $folders }}
  - {name: {{ . }}, mountPath: /etc/grafana/provisioning/{{ . }}, readOnly: true}
  {{- end }}
volumes:
  {{- range $folders }}
  - {name: {{ . }}, configMap: {name: {{ include "welltally.name" (list $ (printf "grafana-%s" .)) }}}}
  {{- end }}
{{- end }}

{{- if .Values.evaluation.enabled }}
{{ include "welltally.server" (dict "root" . "part" "grafana" "user" 472 "port" 3000 "memory" 1024
  "data" "/var/lib/grafana" "own" (include "welltally.grafana" .)) }}
{{- end }}
