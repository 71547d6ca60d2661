# Passwords, tokens and authorities are given as {secret: NAME, key: KEY} of a Secret that exists.

image:
  repository: "" # required: where you pushed the image
  tag: "" # by default the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: [] # names

kafka:
  brokers: [] # HOST:PORT
  prefix: welltally
  partitions: 12 # of new topics: the most workers that can share
  replicas: 0 # of new topics; 0 is the cluster's default
  retentionDays: 0 # 0 leaves existing topics alone, and gives new ones 14
  tls: false
  ca: {} # in PEM; implies tls
  user: ""
  mechanism: SCRAM-SHA-512
  password: {}
  cert: {} # a client certificate in PEM; implies tls
  key: {} # its key, unless cert holds it too
  maxMessageBytes: 1048576 # the largest message that the topics take
  compression: zstd # or lz4, snappy, gzip, none

database:
  url: "" # postgresql://USER@HOST:PORT/NAME; without it, SQLite on the sink's volume
  password: {}
  ca: {} # in PEM; the server's certificate and name are then checked

influx:
  url: "" # without it, no InfluxDB and no Grafana files
  bucket: welltally
  org: ""
  token: {} # for InfluxDB 1, it holds user:password
  ca: {}
  liveDays: 7 # then the sink deletes live points; 0 keeps them

# The sink sends alarms to people; see docs/notifications.md.
notify:
  urls: {} # one Apprise URL on each line; without it, the sink sends nothing
  link: "" # where messages link to; by default the console at the first of serve.hosts
  repeatMinutes: 30 # between reminders of a critical alarm
  ageHours: 24 # in a site's first data, older alarms are not sent

# One edge for each site without a group. The name is part of its volume's name, so keep it.
sites: {}
#  pad-7:
#    file: ""             the site file's text: --set-file sites.pad-7.file=pad-7.toml
#    group: ""            the group whose edge runs it; the keys below then go there
#    secretVariables: ""  a Secret whose keys are the variables that the site file names
#    secretFiles: ""      a Secret whose keys appear as files beside the site file
#    inboxClaim: ""       a PersistentVolumeClaim to read at /inbox, for watched files
#    nodeSelector: {}     in place of edge.nodeSelector
#    tolerations: []      in place of edge.tolerations

# One edge for each, which runs all the sites that name it. Keep these names too.
groups: {}
#  north:
#    spoolLimitMb: 200    of each site
#    storage: {size: 5Gi} in place of edge.storage
#    resources: {}        in place of edge.resources
#    and secretVariables, secretFiles, inboxClaim, nodeSelector and tolerations, as for a site

# Edge, worker and sink each also take these:
#    kafka: {}            a login of its own: user and password, or cert and key
#    affinity: {}
#    extraEnv, extraVolumes and extraVolumeMounts, which add to those further down

edge:
  spoolLimitMb: 2000
  storage: {size: 5Gi, className: ""}
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}
  nodeSelector: {}
  tolerations: []

worker:
  replicas: 2
  checkpointSeconds: 20
  sessionSeconds: 15
  maxUnavailable: 1 # the disruption budget
  topologySpreadConstraints: # one without a labelSelector selects the workers
    - {topologyKey: kubernetes.io/hostname, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway}
  resources:
    requests: {cpu: 500m, memory: 512Mi}
    limits: {memory: 2Gi}
  nodeSelector: {}
  tolerations: []

sink:
  storage: {size: 50Gi, className: ""}
  resources:
    requests: {cpu: 250m, memory: 512Mi}
    limits: {memory: 2Gi}
  nodeSelector: {}
  tolerations: []

# The console and the HTTP API; see docs/api.md. It runs on the sink's node, with the sink's volume.
serve:
  enabled: false # it needs one of tokens, apiToken and proxy.addresses
  hosts: [] # the names that it is reached by, besides its Service's
  tokens: {} # the file that `welltally tokens add` writes
  apiToken: {} # one token that can only read
  proxy: # for single sign-on
    addresses: [] # anything at these addresses can choose a user's name
    header: X-Forwarded-User
    operators: []
    accountants: []
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 2Gi}

# A copy of the ledger and the archive. It runs on the sink's node, since it reads the sink's volume.
backup:
  claim: "" # a PersistentVolumeClaim of yours, for the backups; without it, none are made
  schedule: "17 3 * * *"
  timeZone: Etc/UTC
  keep: 7 # each is a whole copy, and the claim needs room for one more
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}

# Of edges, workers, the sink and the backup. None of them calls Kubernetes, so it needs no role.
serviceAccount:
  create: false
  name: "" # by default the release's if created, and otherwise the namespace's default account
  annotations: {}

# For the same pods, each as Kubernetes writes it. A variable replaces the chart's of that name.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

podAnnotations:
  prometheus.io/scrape: "true"
  prometheus.io/port: "9464"

# Of edges, workers and the sink. On OpenShift, set the three ids to null.
podSecurityContext:
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001

grafana:
  # Who gets Grafana's alerts. With neither, they follow Grafana's own notification policies.
  emails: []
  webhook: false # true if Grafana has its URL in the variable WELLTALLY_ALERT_WEBHOOK
  influxUser: "" # for InfluxDB 1; Grafana then needs WELLTALLY_INFLUX_PASSWORD, and no token
  labels: # by which your Grafana's sidecars find each ConfigMap
    datasources: {grafana_datasource: "1"}
    dashboards: {grafana_dashboard: "1"}
    alerting: {grafana_alert: "1"}

# Single nodes of all four servers; see values-evaluation.yaml.
evaluation:
  enabled: false
  password: {} # of PostgreSQL, and of Grafana's admin
  grafanaVariables: "" # a Secret whose keys are variables, such as GF_SMTP_HOST or the webhook's
  storage: {size: 5Gi, className: ""} # of each
  images:
    kafka: apache/kafka:4.3.1
    influxdb: influxdb:1.12.4
    postgres: postgres:17.10-bookworm
    grafana: grafana/grafana:13.2.2
