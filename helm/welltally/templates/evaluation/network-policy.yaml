{{- if .Values.evaluation.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "welltally.metadata" (list . "servers") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: welltally
      app.kubernetes.io/instance: {{ quote .Release.Name }}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [kafka, influxdb, postgres]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: welltally
              app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end }}
