{{/* The start of every pod's spec. Takes the ids to run as. */}}
{{- define "welltally.confinedPod" -}}
automountServiceAccountToken: false
{{- /* A Service called welltally-kafka would set WELLTALLY_KAFKA_PORT and the like. */}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
  fsGroupChangePolicy: OnRootMismatch
  {{- range $key, $value := . }}
  {{- if not (kindIs "invalid" $value) }}
  {{ $key }}: {{ toJson $value }}
  {{- end }}
  {{- end }}
{{- end }}

{{- define "welltally.confinedContainer" -}}
securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}
{{- end }}

{{/* A StatefulSet's spec but for its pod. Takes (list $ PART STORAGE). */}}
{{- define "welltally.singleWithVolume" -}}
{{- $storage := last . -}}
replicas: 1
serviceName: {{ include "welltally.name" (list (first .) "pods") }}
{{- /* Otherwise a pod that is not ready is never replaced, not even by the fix. */}}
podManagementPolicy: Parallel
selector:
  matchLabels: {{- include "welltally.selector" (initial .) | nindent 4 }}
volumeClaimTemplates:
  - metadata: {name: data}
    spec:
      accessModes: [ReadWriteOnce]
      {{- with $storage.className }}
      storageClassName: {{ quote . }}
      {{- end }}
      resources:
        requests: {storage: {{ quote $storage.size }}}
{{- end }}

{{/*
The pod of an edge, a worker or the sink. Takes a dict of root, part, args, values (its section)
and settings (see _settings.tpl); optionally annotations, envFrom, mounts and volumes.
With job, it is a pod that runs to its end, without Kafka, a port or probes.
With ledgerOnly, it has no Kafka and no metrics.
*/}}
{{- define "welltally.pod" -}}
{{- $root := .root -}}
{{- $image := $root.Values.image -}}
{{- $settings := .settings -}}
{{- if not (or .job .ledgerOnly) -}}
{{- $settings = include "welltally.kafkaSettings" (list $root .values.kafka) | fromYaml | merge .settings -}}
{{- end -}}
{{- $extra := dict -}}
{{- range $key := list "extraEnv" "extraVolumes" "extraVolumeMounts" -}}
{{- $_ := set $extra $key (concat (get $root.Values $key | default list) (get $.values $key | default list)) -}}
{{- end -}}
{{- /* Kubernetes refuses a variable that is named twice, so the last one of each name counts. */ -}}
{{- $given := dict -}}
{{- range $at, $one := $extra.extraEnv }}{{ $_ := set $given $one.name $at }}{{ end -}}
{{- range $extra.extraVolumes -}}
{{- if has .name (list "tmp" "secrets" "data" "site" "inbox" "backups") -}}
{{- fail (printf "extraVolumes: the chart has a volume named %s; choose another name" .name) -}}
{{- end -}}
{{- end -}}
{{- $files := dict -}}
{{- range $variable, $source := $settings.files -}}
{{- if and $source (not (hasKey $given $variable)) }}{{ $_ := set $files $variable $source }}{{ end -}}
{{- end -}}
metadata:
  labels:
    {{- include "welltally.selector" (list $root .part) | nindent 4 }}
  {{- with merge (dict) (.annotations | default dict) ($root.Values.podAnnotations | default dict) }}
  annotations: {{- ternary (omit . "prometheus.io/scrape" "prometheus.io/port") . (not (empty (or $.job $.ledgerOnly))) | toYaml | nindent 4 }}
  {{- end }}
spec:
  {{- include "welltally.confinedPod" $root.Values.podSecurityContext | nindent 2 }}
  {{- if .job }}
  restartPolicy: Never
  {{- end }}
  {{- with include "welltally.serviceAccountName" $root }}
  serviceAccountName: {{ quote . }}
  {{- end }}
  {{- with $image.pullSecrets }}
  imagePullSecrets:
    {{- range . }}
    - name: {{ quote . }}
    {{- end }}
  {{- end }}
  {{- with .values.nodeSelector }}
  nodeSelector: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- with .values.tolerations }}
  tolerations: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- with .values.affinity }}
  affinity: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- with .values.topologySpreadConstraints }}
  {{- $own := dict "matchLabels" (include "welltally.selector" (list $root $.part) | fromYaml) }}
  topologySpreadConstraints:
    {{- range . }}
    - {{ set (deepCopy .) "labelSelector" (.labelSelector | default $own) | toJson }}
    {{- end }}
  {{- end }}
  containers:
    - name: {{ first .args }}
      image: {{ printf "%s:%s" $image.repository ($image.tag | default $root.Chart.AppVersion) | quote }}
      imagePullPolicy: {{ $image.pullPolicy }}
      args: {{ toJson .args }}
      {{- include "welltally.confinedContainer" . | nindent 6 }}
      env:
        {{- range $variable, $value := $settings.variables }}
        {{- if and $value (not (hasKey $given $variable)) }}
        - name: {{ $variable }}
          value: {{ kindIs "string" $value | ternary $value (toJson $value) | quote }}
        {{- end }}
        {{- end }}
        {{- range $variable, $_ := $files }}
        - name: {{ $variable }}
          value: /secrets/{{ $variable }}
        {{- end }}
        {{- range $at, $one := $extra.extraEnv }}
        {{- if eq $at (get $given $one.name) }}
        - {{ toJson $one }}
        {{- end }}
        {{- end }}
      {{- with .envFrom }}
      envFrom:
        - secretRef: {name: {{ quote . }}}
      {{- end }}
      {{- if not .job }}
      ports:
        - {name: http, containerPort: 9464}
      startupProbe:
        httpGet: {path: /healthz, port: http}
        periodSeconds: 2
        timeoutSeconds: 5
        failureThreshold: 90
      livenessProbe:
        httpGet: {path: /healthz, port: http}
        periodSeconds: 20
        timeoutSeconds: 10
      readinessProbe:
        httpGet: {path: /readyz, port: http}
        timeoutSeconds: 5
      {{- end }}
      resources: {{- toYaml .values.resources | nindent 8 }}
      terminationMessagePolicy: FallbackToLogsOnError
      volumeMounts:
        - {name: tmp, mountPath: /tmp}
        {{- if $files }}
        - {name: secrets, mountPath: /secrets, readOnly: true}
        {{- end }}
        {{- range concat (.mounts | default list) $extra.extraVolumeMounts }}
        - {{ toJson . }}
        {{- end }}
  volumes:
    - {name: tmp, emptyDir: {}}
    {{- with $files }}
    - name: secrets
      projected:
        sources:
          {{- range $variable, $source := . }}
          - secret:
              name: {{ quote $source.secret }}
              items: [{key: {{ quote $source.key }}, path: {{ $variable }}}]
          {{- end }}
    {{- end }}
    {{- range concat (.volumes | default list) $extra.extraVolumes }}
    - {{ toJson . }}
    {{- end }}
{{- end }}
