{{- define "welltally.postgres" -}}
env:
  - {name: POSTGRES_USER, value: welltally}
  - {name: POSTGRES_PASSWORD, valueFrom: {{ include "welltally.evaluationPassword" . }}}
  {{- /* PostgreSQL must own its folder, and the top of a volume belongs to root. */}}
  - {name: PGDATA, value: /var/lib/postgresql/data/ledger}
probe:
  exec:
    command: [pg_isready, --host, 127.0.0.1, --username, welltally]
mounts:
  - {name: socket, mountPath: /var/run/postgresql}
volumes:
  - {name: socket, emptyDir: {}}
{{- end }}

{{- if .Values.evaluation.enabled }}
{{ include "welltally.server" (dict "root" . "part" "postgres" "user" 999 "port" 5432 "memory" 512
  "data" "/var/lib/postgresql/data" "own" (include "welltally.postgres" .)) }}
{{- end }}
