{{- $worker := .Values.worker -}}
{{- $this := list . "worker" -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "welltally.metadata" $this | nindent 2 }}
spec:
  replicas: {{ $worker.replicas }}
  {{- /* All at once, since an old worker cannot read a new one's state. Not Recreate: server-side
  apply refuses that on a Deployment which has had rolling updates. */}}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 0, maxUnavailable: 100%}
  selector:
    matchLabels: {{- include "welltally.selector" $this | nindent 6 }}
  template:
    {{- include "welltally.pod" (dict
      "root" .
      "part" "worker"
      "args" (list "worker")
      "values" $worker
      "settings" (dict "variables" (dict
        "WELLTALLY_CHECKPOINT_SECONDS" (toJson $worker.checkpointSeconds)
        "WELLTALLY_SESSION_SECONDS" $worker.sessionSeconds))
    ) | nindent 4 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "welltally.metadata" $this | nindent 2 }}
spec:
  maxUnavailable: {{ $worker.maxUnavailable }}
  {{- /* While Kafka is away no worker is ready, and that must not block a node's drain. */}}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "welltally.selector" $this | nindent 6 }}
