# Written by `welltally grafana export`.
apiVersion: 1
providers:
- name: welltally
  folder: welltally
  type: file
  options:
    path: /etc/grafana/provisioning/dashboards
