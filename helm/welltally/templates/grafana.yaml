{{- /* The files do not go through `tpl`, which would consume the alerts' own templates. */ -}}
{{- with $url := include "welltally.influxUrl" . }}
{{- range $folder := list "datasources" "dashboards" "alerting" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "welltally.metadata" (list $ (printf "grafana-%s" $folder)) | nindent 2 }}
    {{- /* Another Grafana in the cluster could not reach the evaluation's InfluxDB. */}}
    {{- if not $.Values.evaluation.enabled }}
    {{- range $label, $value := get $.Values.grafana.labels $folder | default dict }}
    {{ quote $label }}: {{ quote $value }}
    {{- end }}
    {{- end }}
data:
  {{- range $path, $_ := $.Files.Glob (printf "files/grafana/%s/*" $folder) }}
  {{ base $path }}: {{ $.Files.Get $path
    | replace "${WELLTALLY_INFLUX}" (quote $url)
    | replace "${WELLTALLY_INFLUX_BUCKET}" (quote $.Values.influx.bucket)
    | quote }}
  {{- end }}
{{- end }}
{{- end }}
