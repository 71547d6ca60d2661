{{- $values := deepCopy .Values.sink }}
{{- if and (.Values.serve | default dict).enabled (not $values.affinity) }}
  {{- /* While `serve` has the volume mounted, a new sink could not mount it on another node. */}}
  {{- $beside := dict
    "topologyKey" "kubernetes.io/hostname"
    "labelSelector" (dict "matchLabels" (include "welltally.selector" (list . "serve") | fromYaml)) }}
  {{- $_ := set $values "affinity" (dict "podAffinity" (dict
    "preferredDuringSchedulingIgnoredDuringExecution" (list (dict "weight" 100 "podAffinityTerm" $beside)))) }}
{{- end }}
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "welltally.metadata" (list . "sink") | nindent 2 }}
spec:
  {{- include "welltally.singleWithVolume" (list . "sink" .Values.sink.storage) | nindent 2 }}
  template:
    {{- include "welltally.pod" (dict
      "root" .
      "part" "sink"
      "args" (list "sink")
      "values" $values
      "settings" (merge (include "welltally.ledgerSettings" . | fromYaml) (include "welltally.viewSettings" . | fromYaml))
      "mounts" (list (dict "name" "data" "mountPath" "/data"))
    ) | nindent 4 }}
