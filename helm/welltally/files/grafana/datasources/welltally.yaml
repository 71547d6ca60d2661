# Written by `welltally grafana export`.
apiVersion: 1
datasources:
- uid: welltally
  name: welltally
  type: influxdb
  access: proxy
  url: ${WELLTALLY_INFLUX}
  jsonData:
    version: InfluxQL
    dbName: ${WELLTALLY_INFLUX_BUCKET}
    httpMode: POST
    httpHeaderName1: Authorization
  secureJsonData:
    httpHeaderValue1: Token ${WELLTALLY_INFLUX_TOKEN}
