{{- /* What values.schema.json cannot say, or cannot say clearly. Renders nothing. */ -}}
{{- with .Values }}
{{- $_ := required "image.repository: build the Dockerfile, push the image, and name it here" .image.repository }}

{{- if .evaluation.enabled }}
  {{- if or .kafka.brokers .kafka.user .kafka.tls .kafka.ca .kafka.cert .edge.kafka .worker.kafka .sink.kafka .database.url .database.ca .influx.url }}
    {{- fail "evaluation.enabled brings its own servers; leave out the addresses, logins and TLS of kafka, database and influx" }}
  {{- end }}
  {{- if not .evaluation.password }}
    {{- fail "evaluation.password: give the secret and key that hold it, as values-evaluation.yaml does" }}
  {{- end }}
  {{- if and (or .grafana.emails .grafana.webhook) (not .evaluation.grafanaVariables) }}
    {{- fail "evaluation.grafanaVariables: name a Secret with Grafana's GF_SMTP_* settings, or with WELLTALLY_ALERT_WEBHOOK" }}
  {{- end }}
{{- else if not .kafka.brokers }}
  {{- fail "kafka.brokers: list your brokers, or try the chart with values-evaluation.yaml" }}
{{- end }}

{{- /* Not in the schema, whose message would repeat the password. */}}
{{- if regexMatch "://[^/@]*:.*@|password=" .database.url }}
  {{- fail "database.url: keep the password in a Secret, and name that in database.password" }}
{{- end }}
{{- if regexMatch "[@?]" .influx.url }}
  {{- fail "influx.url: keep the login in a Secret, and name that in influx.token" }}
{{- end }}
{{- $kafka := .kafka }}
{{- range $place, $login := dict "kafka" .kafka "edge.kafka" .edge.kafka "worker.kafka" .worker.kafka "sink.kafka" .sink.kafka }}
  {{- with $login }}
    {{- if ne (empty .user) (empty .password) }}
      {{- fail (printf "%s.user and %s.password go together" $place $place) }}
    {{- end }}
    {{- if and .key (not .cert) }}
      {{- fail (printf "%s.key needs its certificate in %s.cert" $place $place) }}
    {{- end }}
    {{- if and .user (eq $kafka.mechanism "PLAIN") (not (or $kafka.tls $kafka.ca .cert)) }}
      {{- fail "kafka.mechanism: PLAIN would send the password in the clear; set kafka.tls" }}
    {{- end }}
  {{- end }}
{{- end }}
{{- if gt (int .worker.replicas) (int .kafka.partitions) }}
  {{- fail "worker.replicas: workers beyond kafka.partitions would have nothing to do" }}
{{- end }}

{{- $megabytes := dict "Mi" 1.048 "Gi" 1073.7 "Ti" 1099511.6 }}
{{- $size := .edge.storage.size }}
{{- if gt (mulf .edge.spoolLimitMb 1.25) (mulf (regexFind "[0-9]+" $size) (get $megabytes (trunc -2 $size))) }}
  {{- fail "edge.storage.size: make it a quarter larger than edge.spoolLimitMb" }}
{{- end }}

{{- $groups := .groups | default dict }}
{{- range $name, $site := .sites }}
  {{- if not $site.group }}
    {{- if hasKey $groups $name }}
      {{- fail (printf "sites.%s and groups.%s would share one edge; put the site in the group, or rename the group" $name $name) }}
    {{- end }}
  {{- else if not (hasKey $groups $site.group) }}
    {{- fail (printf "sites.%s.group: there is no groups.%s; add it, even if it is empty" $name $site.group) }}
  {{- else }}
    {{- range $key, $value := omit $site "file" "group" }}
      {{- if $value }}
        {{- fail (printf "sites.%s.%s: the site shares its pod; give this under groups.%s" $name $key $site.group) }}
      {{- end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- range $name, $group := $groups }}
  {{- $count := 0 }}
  {{- $bytes := 0 }}
  {{- range $site := $.Values.sites }}
    {{- if eq ($site.group | default "") $name }}
      {{- $count = add1 $count }}
      {{- $bytes = add $bytes (len $site.file) }}
    {{- end }}
  {{- end }}
  {{- $size := ($group.storage | default $.Values.edge.storage).size }}
  {{- if gt (mulf $count ($group.spoolLimitMb | default 200) 1.25) (mulf (regexFind "[0-9]+" $size) (get $megabytes (trunc -2 $size))) }}
    {{- fail (printf "groups.%s.storage.size: make it a quarter larger than spoolLimitMb times the %d sites, or lower spoolLimitMb" $name $count) }}
  {{- end }}
  {{- if gt $bytes 1000000 }}
    {{- fail (printf "groups.%s: its site files do not fit in one ConfigMap of 1 MB; make two groups" $name) }}
  {{- end }}
{{- end }}

{{- $names := dict }}
{{- range $name, $site := .sites }}
  {{- $parsed := fromToml $site.file }}
  {{- if not (kindIs "map" $parsed.site) }}
    {{- fail (printf "sites.%s.file is not a site file (%s); give its text with --set-file" $name ($parsed.Error | default "no [site] table")) }}
  {{- end }}
  {{- $id := toString $parsed.site.id }}
  {{- if hasKey $names $id }}
    {{- fail (printf "sites.%s and sites.%s both have the id %q; a site has one edge" (get $names $id) $name $id) }}
  {{- end }}
  {{- $_ := set $names $id $name }}
{{- end }}
{{- end }}
