{{/*
One node and its Service. Takes a dict of root, part, user, port, memory (in Mi), data (the path
of its volume) and own: YAML with the container's `probe` and, as needed, `args`, `env`, `envFrom`,
`mounts`, `volumes` and `checksum`.
*/}}
{{- define "welltally.server" -}}
{{- $this := list .root .part -}}
{{- $own := fromYaml .own -}}
{{- $evaluation := .root.Values.evaluation -}}
apiVersion: v1
kind: Service
metadata: {{- include "welltally.metadata" $this | nindent 2 }}
spec:
  selector: {{- include "welltally.selector" $this | nindent 4 }}
  ports:
    - {name: server, port: {{ .port }}, targetPort: server}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "welltally.metadata" $this | nindent 2 }}
spec:
  {{- include "welltally.singleWithVolume" (append $this $evaluation.storage) | nindent 2 }}
  template:
    metadata:
      labels: {{- include "welltally.selector" $this | nindent 8 }}
      {{- with $own.checksum }}
      annotations: {checksum/files: {{ quote . }}}
      {{- end }}
    spec:
      {{- include "welltally.confinedPod" (dict "runAsUser" .user "runAsGroup" .user "fsGroup" .user) | nindent 6 }}
      containers:
        - name: {{ .part }}
          image: {{ get $evaluation.images .part | quote }}
          {{- with $own.args }}
          args: {{ toJson . }}
          {{- end }}
          {{- with $own.env }}
          env: {{- toYaml . | nindent 12 }}
          {{- end }}
          {{- with $own.envFrom }}
          envFrom: {{ toJson . }}
          {{- end }}
          {{- include "welltally.confinedContainer" . | nindent 10 }}
          ports:
            - {name: server, containerPort: {{ .port }}}
          readinessProbe:
            {{- toYaml $own.probe | nindent 12 }}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: {{ div .memory 2 }}Mi}
            limits: {memory: {{ .memory }}Mi}
          volumeMounts:
            - {name: data, mountPath: {{ .data }}}
            - {name: tmp, mountPath: /tmp}
            {{- range $own.mounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {}}
        {{- range $own.volumes }}
        - {{ toJson . }}
        {{- end }}
{{- end }}

{{- define "welltally.evaluationPassword" -}}
{{- with .Values.evaluation.password -}}
{secretKeyRef: {name: {{ quote .secret }}, key: {{ quote .key }}}}
{{- end -}}
{{- end }}
