{{- $serve := .Values.serve | default dict }}
{{- if $serve.enabled }}
{{- $proxy := $serve.proxy | default dict }}
{{- if not (or $serve.tokens $serve.apiToken $proxy.addresses) }}
  {{- fail "serve: nobody could sign in; give serve.tokens, serve.apiToken or serve.proxy.addresses" }}
{{- end }}
{{- if and (or $proxy.operators $proxy.accountants) (not $proxy.addresses) }}
  {{- fail "serve.proxy.addresses: say where the proxy is; the holder of a token has the token's role" }}
{{- end }}
{{- $own := list . "serve" }}
{{- $sink := list . "sink" }}
{{- $name := include "welltally.name" $own }}
{{- $inNamespace := printf "%s.%s" $name .Release.Namespace }}
{{- $hosts := list $name $inNamespace (printf "%s.svc" $inNamespace) (printf "%s.svc.cluster.local" $inNamespace) }}
{{- $settings := dict
  "variables" (dict
    "WELLTALLY_HTTP" "0.0.0.0:9464"
    "WELLTALLY_ALLOW_HOST" (join "," (concat $hosts ($serve.hosts | default list)))
    "WELLTALLY_PROXY" (join "," ($proxy.addresses | default list))
    "WELLTALLY_PROXY_HEADER" $proxy.header
    "WELLTALLY_OPERATORS" (join "," ($proxy.operators | default list))
    "WELLTALLY_ACCOUNTANTS" (join "," ($proxy.accountants | default list)))
  "files" (dict "WELLTALLY_TOKENS" $serve.tokens "WELLTALLY_API_TOKEN_FILE" $serve.apiToken) }}
{{- /* It needs the sink's archive, whose volume can be mounted on one node only. */}}
{{- $beside := dict
  "topologyKey" "kubernetes.io/hostname"
  "labelSelector" (dict "matchLabels" (include "welltally.selector" $sink | fromYaml)) }}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "welltally.metadata" $own | nindent 2 }}
spec:
  {{- /* Sessions are kept in its memory. */}}
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {{- include "welltally.selector" $own | nindent 6 }}
  template:
    {{- include "welltally.pod" (dict
      "root" .
      "part" "serve"
      "ledgerOnly" true
      "args" (list "serve")
      "values" (merge (pick .Values.sink "tolerations") (pick $serve "extraEnv" "extraVolumes" "extraVolumeMounts") (dict
        "resources" ($serve.resources | default .Values.sink.resources)
        "affinity" (dict "podAffinity" (dict "requiredDuringSchedulingIgnoredDuringExecution" (list $beside)))))
      "settings" (merge (include "welltally.ledgerSettings" . | fromYaml) $settings)
      "mounts" (list (dict "name" "data" "mountPath" "/data"))
      "volumes" (list (dict "name" "data" "persistentVolumeClaim" (dict "claimName" (printf "data-%s-0" (include "welltally.name" $sink)))))
    ) | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata: {{- include "welltally.metadata" $own | nindent 2 }}
spec:
  selector: {{- include "welltally.selector" $own | nindent 4 }}
  ports:
    - {name: http, port: 8470, targetPort: http}
{{- end }}
