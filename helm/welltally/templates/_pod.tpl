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
*/}}
{{- define "welltally.pod" -}}
{{- $root := .root -}}
{{- $image := $root.Values.image -}}
{{- $settings := include "welltally.kafkaSettings" $root | fromYaml | merge .settings -}}
{{- $files := dict -}}
{{- range $variable, $source := $settings.files -}}
{{- if $source }}{{ $_ := set $files $variable $source }}{{ end -}}
{{- end -}}
metadata:
  labels:
    {{- include "welltally.selector" (list $root .part) | nindent 4 }}
  {{- with merge (dict) (.annotations | default dict) ($root.Values.podAnnotations | default dict) }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- include "welltally.confinedPod" $root.Values.podSecurityContext | nindent 2 }}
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
  containers:
    - name: {{ first .args }}
      image: {{ printf "%s:%s" $image.repository ($image.tag | default $root.Chart.AppVersion) | quote }}
      imagePullPolicy: {{ $image.pullPolicy }}
      args: {{ toJson .args }}
      {{- include "welltally.confinedContainer" . | nindent 6 }}
      env:
        {{- range $variable, $value := $settings.variables }}
        {{- if $value }}
        - name: {{ $variable }}
          value: {{ kindIs "string" $value | ternary $value (toJson $value) | quote }}
        {{- end }}
        {{- end }}
        {{- range $variable, $_ := $files }}
        - name: {{ $variable }}
          value: /secrets/{{ $variable }}
        {{- end }}
      {{- with .envFrom }}
      envFrom:
        - secretRef: {name: {{ quote . }}}
      {{- end }}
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
      resources: {{- toYaml .values.resources | nindent 8 }}
      terminationMessagePolicy: FallbackToLogsOnError
      volumeMounts:
        - {name: tmp, mountPath: /tmp}
        {{- if $files }}
        - {name: secrets, mountPath: /secrets, readOnly: true}
        {{- end }}
        {{- range .mounts }}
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
    {{- range .volumes }}
    - {{ toJson . }}
    {{- end }}
{{- end }}
