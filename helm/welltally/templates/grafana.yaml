{{- /* The files do not go through `tpl`, which would consume the alerts' own templates. */ -}}

{{- /* These two change a file as the options of `welltally grafana export` would. */ -}}
{{- define "welltally.withInfluxUser" -}}
{{- $file := fromYaml .text -}}
{{- range $source := $file.datasources -}}
{{- $_ := unset $source.jsonData "httpHeaderName1" -}}
{{- $_ := set $source "basicAuth" true -}}
{{- $_ := set $source "basicAuthUser" (replace "$" "$$" $.user) -}}
{{- $_ := unset $source.secureJsonData "httpHeaderValue1" -}}
{{- $_ := set $source.secureJsonData "basicAuthPassword" "${WELLTALLY_INFLUX_PASSWORD}" -}}
{{- end -}}
{{- toYaml $file -}}
{{- end -}}

{{- define "welltally.withAddresses" -}}
{{- $file := fromYaml .text -}}
{{- $title := "{{ .Status }}: {{ .CommonLabels.alertname }} {{ .CommonLabels.site }}" -}}
{{- $receivers := list -}}
{{- with .grafana.emails -}}
{{- $settings := dict "addresses" (join ";" .) "subject" $title -}}
{{- $receivers = append $receivers (dict "uid" "welltally-email" "type" "email" "settings" $settings) -}}
{{- $_ := unset $file "deleteContactPoints" -}}
{{- end -}}
{{- if .grafana.webhook -}}
{{- $settings := dict "url" "${WELLTALLY_ALERT_WEBHOOK}" "title" $title -}}
{{- $receivers = append $receivers (dict "uid" "welltally-webhook" "type" "webhook" "settings" $settings) -}}
{{- end -}}
{{- $_ := set $file "contactPoints" (list (dict "name" "welltally" "receivers" $receivers)) -}}
{{- range $rule := (first $file.groups).rules -}}
{{- $tags := list "alertname" "grafana_folder" -}}
{{- if not (hasSuffix "-dead" $rule.uid) }}{{ $tags = append $tags "site" }}{{ end -}}
{{- $_ := set $rule "notification_settings" (dict "receiver" "welltally" "group_by" $tags) -}}
{{- end -}}
{{- toYaml $file -}}
{{- end -}}

{{- $grafana := .Values.grafana }}
{{- with $url := include "welltally.influxUrl" . }}
{{- range $folder := list "datasources" "dashboards" "alerting" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "welltally.metadata" (list $ (printf "grafana-%s" $folder)) | nindent 2 }}
    {{- /* Another Grafana in the cluster could not reach the evaluation's InfluxDB. */}}
    {{- if not $.Values.evaluation.enabled }}
    {{- range $label, $value := get $grafana.labels $folder | default dict }}
    {{ quote $label }}: {{ quote $value }}
    {{- end }}
    {{- end }}
data:
  {{- range $path, $_ := $.Files.Glob (printf "files/grafana/%s/*" $folder) }}
  {{- $text := $.Files.Get $path
    | replace "${WELLTALLY_INFLUX}" (quote $url)
    | replace "${WELLTALLY_INFLUX_BUCKET}" (quote $.Values.influx.bucket) }}
  {{- if and (eq $folder "datasources") $grafana.influxUser }}
  {{- $text = include "welltally.withInfluxUser" (dict "text" $text "user" $grafana.influxUser) }}
  {{- else if and (eq $folder "alerting") (or $grafana.emails $grafana.webhook) }}
  {{- $text = include "welltally.withAddresses" (dict "text" $text "grafana" $grafana) }}
  {{- end }}
  {{ base $path }}: {{ quote $text }}
  {{- end }}
{{- end }}
{{- end }}
