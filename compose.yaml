# A simulated site, live in Grafana:
#
#     docker compose up --build --wait
#
# Then open http://127.0.0.1:3000. That is the only port that this publishes, it is read-only, and
# there are no accounts. See docs/deployment.md.
name: welltally

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: ["/tmp:exec,mode=1777"] # Kafka unpacks its compression library here
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [inside]
  logging:
    driver: local

x-welltally: &welltally
  <<: *confined
  build: .
  stop_grace_period: 30s
  environment: &settings
    WELLTALLY_KAFKA: kafka:9092
    WELLTALLY_PARTITIONS: "3"
    WELLTALLY_HTTP: 127.0.0.1:9464
    WELLTALLY_INFLUX: http://influxdb:8086
  healthcheck:
    test: # not urllib, which would follow a proxy that Docker passes in
      - CMD
      - python
      - -c
      - >-
        import http.client as h; c = h.HTTPConnection('127.0.0.1:9464');
        c.request('GET', '/readyz'); r = c.getresponse();
        print(r.read().decode()); raise SystemExit(r.status != 200)
    interval: 10s
    timeout: 10s
    start_period: 3m

services:
  edge:
    <<: *welltally
    command: [edge, /site/site.toml]
    networks: [inside, outside] # for a site file that reads real devices
    volumes:
      - ./examples/live:/site:ro
      - spool:/data

  worker:
    <<: *welltally
    command: [worker]

  sink:
    <<: *welltally
    command: [sink]
    networks: [inside, outside] # to send alarms
    environment:
      <<: *settings
      # Who gets the alarms. Set it in your shell, or in a file .env beside this one.
      WELLTALLY_NOTIFY: ${WELLTALLY_NOTIFY:-}
      WELLTALLY_NOTIFY_LINK: ${WELLTALLY_NOTIFY_LINK:-http://127.0.0.1:3000}
      WELLTALLY_NOTIFY_REPEAT_MINUTES: ${WELLTALLY_NOTIFY_REPEAT_MINUTES:-30}
      WELLTALLY_NOTIFY_AGE_HOURS: ${WELLTALLY_NOTIFY_AGE_HOURS:-24}
    volumes:
      - data:/data
      - backups:/backups

  # The console and the API. Make a token first, and then put these lines in .env:
  #     COMPOSE_PROFILES=console
  #     WELLTALLY_NOTIFY_LINK='http://127.0.0.1:8470/alarms/{id}'
  serve:
    <<: *welltally
    profiles: [console]
    command: [serve]
    networks: [outside]
    ports: ["127.0.0.1:8470:9464"]
    environment:
      WELLTALLY_HTTP: 0.0.0.0:9464
    volumes:
      - data:/data

  kafka:
    <<: *confined
    image: apache/kafka:4.3.1
    command: [sh, /etc/welltally/start.sh, "kafka:9092"]
    volumes:
      - ./helm/welltally/files/kafka:/etc/welltally:ro
      - kafka:/var/lib/kafka/data

  influxdb:
    <<: *confined
    image: influxdb:1.12.4
    user: "1500:1500"
    environment:
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DATA_QUERY_LOG_ENABLED: "false"
    volumes:
      - influxdb:/var/lib/influxdb

  grafana:
    <<: *confined
    image: grafana/grafana:13.2.2
    networks: [inside, outside]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      WELLTALLY_INFLUX: http://influxdb:8086
      WELLTALLY_INFLUX_BUCKET: welltally
      WELLTALLY_INFLUX_TOKEN: unused
      # Who gets Grafana's own alerts. Set these in the same way.
      WELLTALLY_ALERT_WEBHOOK: ${WELLTALLY_ALERT_WEBHOOK:-}
      WELLTALLY_ALERT_EMAIL: ${WELLTALLY_ALERT_EMAIL:-}
      GF_SMTP_ENABLED: ${GF_SMTP_HOST:+true}
      GF_SMTP_HOST: ${GF_SMTP_HOST:-}
      GF_SMTP_USER: ${GF_SMTP_USER:-}
      GF_SMTP_PASSWORD: ${GF_SMTP_PASSWORD:-}
      GF_SMTP_FROM_ADDRESS: ${GF_SMTP_FROM_ADDRESS:-}
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/welltally-overview.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      # On a read-only root, Grafana's update of its InfluxDB plugin fails and unloads the plugin.
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    volumes:
      - ./helm/welltally/files/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./helm/welltally/files/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./helm/welltally/files/grafana/alerting/welltally.yaml:/etc/grafana/provisioning/alerting/welltally.yaml:ro
      # Grafana reads only names that end in .yaml, so each of these counts only with its address.
      - ./helm/welltally/files/compose/email.yaml:/etc/grafana/provisioning/alerting/email${WELLTALLY_ALERT_EMAIL:+.yaml}:ro
      - ./helm/welltally/files/compose/webhook.yaml:/etc/grafana/provisioning/alerting/webhook${WELLTALLY_ALERT_WEBHOOK:+.yaml}:ro
      - grafana:/var/lib/grafana

networks:
  inside:
    internal: true
  outside: {}

volumes:
  spool: {}
  data: {}
  backups: {}
  kafka: {}
  influxdb: {}
  grafana: {}
