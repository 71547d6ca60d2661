{{- range $name, $site := .Values.sites }}
{{- $part := printf "edge-%s" $name }}
{{- $edge := $.Values.edge }}

{{- $sources := list (dict "configMap" (dict "name" (include "welltally.name" (list $ $part)))) }}
{{- with $site.secretFiles }}
  {{- $sources = append $sources (dict "secret" (dict "name" .)) }}
{{- end }}
{{- $volumes := list (dict "name" "site" "projected" (dict "sources" $sources)) }}
{{- $mounts := list (dict "name" "data" "mountPath" "/data") (dict "name" "site" "mountPath" "/site" "readOnly" true) }}
{{- with $site.inboxClaim }}
  {{- $volumes = append $volumes (dict "name" "inbox" "persistentVolumeClaim" (dict "claimName" . "readOnly" true)) }}
  {{- $mounts = append $mounts (dict "name" "inbox" "mountPath" "/inbox" "readOnly" true) }}
{{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "welltally.metadata" (list $ $part) | nindent 2 }}
data:
  site.toml: {{ quote $site.file }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "welltally.metadata" (list $ $part) | nindent 2 }}
spec:
  {{- include "welltally.singleWithVolume" (list $ $part $edge.storage) | nindent 2 }}
  template:
    {{- include "welltally.pod" (dict
      "root" $
      "part" $part
      "args" (list "edge" "/site/site.toml")
      "values" (dict
        "resources" $edge.resources
        "nodeSelector" ($site.nodeSelector | default $edge.nodeSelector)
        "tolerations" ($site.tolerations | default $edge.tolerations))
      "settings" (dict "variables" (dict "WELLTALLY_SPOOL_LIMIT_MB" $edge.spoolLimitMb))
      "annotations" (dict "checksum/site" (sha256sum $site.file))
      "envFrom" $site.secretVariables
      "mounts" $mounts
      "volumes" $volumes
    ) | nindent 4 }}
{{- end }}
