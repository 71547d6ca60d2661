{{- /* An edge for each site without a group, and one for each group. */}}
{{- $edges := dict }}
{{- range $name, $group := .Values.groups }}
  {{- $_ := set $edges $name (dict "own" $group "files" dict "path" "/site" "limit" ($group.spoolLimitMb | default 200)) }}
{{- end }}
{{- range $name, $site := .Values.sites }}
  {{- if $site.group }}
    {{- with get $edges $site.group }}
      {{- $_ := set .files (printf "%s.toml" $name) $site.file }}
    {{- end }}
  {{- else }}
    {{- $_ := set $edges $name (dict
      "own" $site
      "files" (dict "site.toml" $site.file)
      "path" "/site/site.toml"
      "limit" $.Values.edge.spoolLimitMb
      "annotations" (dict "checksum/site" (sha256sum $site.file))) }}
  {{- end }}
{{- end }}

{{- range $name, $one := $edges }}
{{- $part := printf "edge-%s" $name }}
{{- $edge := $.Values.edge }}
{{- $own := $one.own }}

{{- $sources := list (dict "configMap" (dict "name" (include "welltally.name" (list $ $part)))) }}
{{- with $own.secretFiles }}
  {{- $sources = append $sources (dict "secret" (dict "name" .)) }}
{{- end }}
{{- $volumes := list (dict "name" "site" "projected" (dict "sources" $sources)) }}
{{- $mounts := list (dict "name" "data" "mountPath" "/data") (dict "name" "site" "mountPath" "/site" "readOnly" true) }}
{{- with $own.inboxClaim }}
  {{- $volumes = append $volumes (dict "name" "inbox" "persistentVolumeClaim" (dict "claimName" . "readOnly" true)) }}
  {{- $mounts = append $mounts (dict "name" "inbox" "mountPath" "/inbox" "readOnly" true) }}
{{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "welltally.metadata" (list $ $part) | nindent 2 }}
data:
  {{- range $file, $text := $one.files }}
  {{ $file }}: {{ quote $text }}
  {{- else }} {}
  {{- end }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "welltally.metadata" (list $ $part) | nindent 2 }}
spec:
  {{- include "welltally.singleWithVolume" (list $ $part (merge dict ($own.storage | default dict) $edge.storage)) | nindent 2 }}
  template:
    {{- include "welltally.pod" (dict
      "root" $
      "part" $part
      "args" (list "edge" $one.path)
      "values" (merge (omit $edge "resources" "nodeSelector" "tolerations") (dict
        "resources" ($own.resources | default $edge.resources)
        "nodeSelector" ($own.nodeSelector | default $edge.nodeSelector)
        "tolerations" ($own.tolerations | default $edge.tolerations)))
      "settings" (dict "variables" (dict "WELLTALLY_SPOOL_LIMIT_MB" $one.limit))
      "annotations" $one.annotations
      "envFrom" $own.secretVariables
      "mounts" $mounts
      "volumes" $volumes
    ) | nindent 4 }}
{{- end }}
