# compose.yaml gives this file to Grafana when WELLTALLY_ALERT_WEBHOOK is set.
apiVersion: 1
contactPoints:
  - name: welltally
    receivers:
      - uid: compose-webhook
        type: webhook
        settings:
          url: $WELLTALLY_ALERT_WEBHOOK
          title: "{{ .Status }}: {{ .CommonLabels.alertname }} {{ .CommonLabels.site }}"
policies:
  - receiver: welltally
    group_by: [alertname, grafana_folder, site]
