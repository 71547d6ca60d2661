apiVersion: v1
kind: Service
metadata: {{- include "welltally.metadata" (list . "pods") | nindent 2 }}
spec:
  clusterIP: None
  {{- /* A pod's metrics matter most when it is not ready. */}}
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: welltally
    app.kubernetes.io/instance: {{ quote .Release.Name }}
  ports:
    - {name: http, port: 9464, targetPort: http}
