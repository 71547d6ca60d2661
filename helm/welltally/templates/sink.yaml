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
      "values" .Values.sink
      "settings" (merge (include "welltally.ledgerSettings" . | fromYaml) (include "welltally.viewSettings" . | fromYaml))
      "mounts" (list (dict "name" "data" "mountPath" "/data"))
    ) | nindent 4 }}
