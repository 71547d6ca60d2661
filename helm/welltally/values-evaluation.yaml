# For a trial, never for accounts: one node each of Kafka, InfluxDB, PostgreSQL and Grafana.
evaluation:
  enabled: true
  password: {secret: welltally-evaluation, key: password}

kafka:
  partitions: 3

worker:
  replicas: 1

sink:
  storage: {size: 5Gi}
