# compose.yaml gives this file to Grafana when WELLTALLY_ALERT_EMAIL is set.
apiVersion: 1
contactPoints:
  - name: welltally
    receivers:
      - uid: compose-email
        type: email
        settings:
          addresses: $WELLTALLY_ALERT_EMAIL
          subject: "{{ .Status }}: {{ .CommonLabels.alertname }} {{ .CommonLabels.site }}"
policies:
  - receiver: welltally
    group_by: [alertname, grafana_folder, site]
