{{- define "welltally.fullname" -}}
{{ .Release.Name }}{{ if not (contains "welltally" .Release.Name) }}-welltally{{ end }}
{{- end }}

{{/* Takes (list $ PART). Kubernetes makes no pods for a StatefulSet with a longer name. */}}
{{- define "welltally.name" -}}
{{- $name := printf "%s-%s" (include "welltally.fullname" (first .)) (last .) -}}
{{- if gt (len $name) 52 -}}
{{- fail (printf "%s is over 52 characters; shorten the name of the release or the site" $name) -}}
{{- end -}}
{{ $name }}
{{- end }}

{{/* Empty for the namespace's default account. */}}
{{- define "welltally.serviceAccountName" -}}
{{- $account := .Values.serviceAccount | default dict -}}
{{- $account.name | default (ternary (include "welltally.fullname" .) "" (not (empty $account.create))) -}}
{{- end }}

{{/* Takes (list $ PART). Selectors cannot be changed, so no version goes in here. */}}
{{- define "welltally.selector" -}}
app.kubernetes.io/name: welltally
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . | quote }}
{{- end }}

{{/* Takes (list $ PART). */}}
{{- define "welltally.metadata" -}}
name: {{ include "welltally.name" . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "welltally.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}
