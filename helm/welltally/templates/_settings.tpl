{{/*
What the services are told, as YAML. `variables` are plain values. Each of `files` is a key of a
Secret, which is mounted, and whose path the variable gets. Empty ones are left out.
*/}}

{{/* Takes (list $ LOGIN). A service's own login takes the place of the common one as a whole. */}}
{{- define "welltally.kafkaSettings" -}}
{{- $root := first . -}}
{{- $kafka := $root.Values.kafka -}}
{{- $login := last . | default $kafka -}}
variables:
  WELLTALLY_HTTP: 0.0.0.0:9464
  {{- if $root.Values.evaluation.enabled }}
  WELLTALLY_KAFKA: {{ include "welltally.name" (list $root "kafka") }}:9092
  {{- else }}
  WELLTALLY_KAFKA: {{ join "," $kafka.brokers | quote }}
  {{- end }}
  WELLTALLY_PREFIX: {{ quote $kafka.prefix }}
  WELLTALLY_PARTITIONS: {{ $kafka.partitions }}
  WELLTALLY_REPLICAS: {{ $kafka.replicas }}
  WELLTALLY_RETENTION_DAYS: {{ $kafka.retentionDays }}
  WELLTALLY_KAFKA_TLS: {{ $kafka.tls }}
  WELLTALLY_KAFKA_MAX_MESSAGE_BYTES: {{ toJson $kafka.maxMessageBytes }}
  WELLTALLY_KAFKA_COMPRESSION: {{ toJson $kafka.compression }}
  {{- with $login.user }}
  WELLTALLY_KAFKA_USER: {{ quote . }}
  WELLTALLY_KAFKA_MECHANISM: {{ $kafka.mechanism }}
  {{- end }}
files:
  WELLTALLY_KAFKA_CA: {{ toJson $kafka.ca }}
  WELLTALLY_KAFKA_PASSWORD_FILE: {{ toJson $login.password }}
  WELLTALLY_KAFKA_CERT: {{ toJson $login.cert }}
  WELLTALLY_KAFKA_KEY: {{ toJson $login.key }}
{{- end }}

{{- define "welltally.ledgerSettings" -}}
{{- $database := .Values.database -}}
{{- $evaluation := .Values.evaluation -}}
variables:
  {{- if $evaluation.enabled }}
  WELLTALLY_DATABASE: postgresql://welltally@{{ include "welltally.name" (list . "postgres") }}:5432/welltally
  {{- else }}
  WELLTALLY_DATABASE: {{ quote $database.url }}
  {{- end }}
  {{- if $database.ca }}
  PGSSLMODE: verify-full
  {{- end }}
files:
  WELLTALLY_DATABASE_PASSWORD_FILE: {{ ternary $evaluation.password $database.password $evaluation.enabled | toJson }}
  PGSSLROOTCERT: {{ toJson $database.ca }}
{{- end }}

{{- define "welltally.viewSettings" -}}
variables:
  WELLTALLY_INFLUX: {{ include "welltally.influxUrl" . | quote }}
  WELLTALLY_INFLUX_BUCKET: {{ quote .Values.influx.bucket }}
  WELLTALLY_INFLUX_ORG: {{ quote .Values.influx.org }}
  WELLTALLY_INFLUX_LIVE_DAYS: "{{ .Values.influx.liveDays }}"
  {{- $notify := .Values.notify | default dict }}
  WELLTALLY_NOTIFY_LINK: {{ $notify.link | default (include "welltally.defaultLink" .) | quote }}
  WELLTALLY_NOTIFY_REPEAT_MINUTES: {{ toJson $notify.repeatMinutes }}
  WELLTALLY_NOTIFY_AGE_HOURS: {{ toJson $notify.ageHours }}
files:
  WELLTALLY_INFLUX_TOKEN_FILE: {{ toJson .Values.influx.token }}
  WELLTALLY_INFLUX_CA_FILE: {{ toJson .Values.influx.ca }}
  WELLTALLY_NOTIFY_FILE: {{ toJson $notify.urls }}
{{- end }}

{{- /* The console, if people can sign in to it. Loopback is for `kubectl port-forward`. */}}
{{- define "welltally.defaultLink" -}}
{{- $serve := .Values.serve | default dict }}
{{- if and $serve.enabled (or $serve.tokens ($serve.proxy | default dict).addresses) -}}
{{ with $serve.hosts }}https://{{ first . }}{{ else }}http://127.0.0.1:8470{{ end }}/alarms/{id}
{{- else if .Values.evaluation.enabled -}}
http://127.0.0.1:3000
{{- end -}}
{{- end }}

{{- define "welltally.influxUrl" -}}
{{- if .Values.evaluation.enabled -}}
http://{{ include "welltally.name" (list . "influxdb") }}:8086
{{- else -}}
{{ .Values.influx.url }}
{{- end -}}
{{- end }}
