{{- $backup := .Values.backup | default dict }}
{{- if $backup.claim }}
{{- $sink := list . "sink" }}
{{- $sinksClaim := printf "data-%s-0" (include "welltally.name" $sink) }}
{{- if eq $backup.claim $sinksClaim }}
  {{- fail "backup.claim: backups on the sink's own volume would fill it, and be lost with it" }}
{{- end }}
{{- /* The sink's volume can be mounted on one node only, and SQLite's locks hold only there. */}}
{{- $beside := dict
  "topologyKey" "kubernetes.io/hostname"
  "labelSelector" (dict "matchLabels" (include "welltally.selector" $sink | fromYaml)) }}
apiVersion: batch/v1
kind: CronJob
metadata: {{- include "welltally.metadata" (list . "backup") | nindent 2 }}
spec:
  schedule: {{ $backup.schedule | default "17 3 * * *" | quote }}
  timeZone: {{ $backup.timeZone | default "Etc/UTC" | quote }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      {{- /* A job that waits for ever, as while there is no sink, would forbid all later ones. */}}
      activeDeadlineSeconds: 36000
      template:
        {{- include "welltally.pod" (dict
          "root" .
          "part" "backup"
          "job" true
          "args" (list "backup" "/backups" "--keep" ($backup.keep | default 7 | toJson))
          "values" (merge (pick .Values.sink "tolerations" "extraEnv" "extraVolumes" "extraVolumeMounts") (dict
            "resources" ($backup.resources | default .Values.sink.resources)
            "affinity" (dict "podAffinity" (dict "requiredDuringSchedulingIgnoredDuringExecution" (list $beside)))))
          "settings" (merge (include "welltally.ledgerSettings" . | fromYaml) (dict "variables" (dict "WELLTALLY_DATA" "/data")))
          "mounts" (list (dict "name" "data" "mountPath" "/data") (dict "name" "backups" "mountPath" "/backups"))
          "volumes" (list
            (dict "name" "data" "persistentVolumeClaim" (dict "claimName" $sinksClaim))
            (dict "name" "backups" "persistentVolumeClaim" (dict "claimName" $backup.claim)))
        ) | nindent 8 }}
{{- end }}
