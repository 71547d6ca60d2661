# Written by `welltally grafana export`.
apiVersion: 1
contactPoints:
- name: welltally
  receivers:
  - uid: welltally-email
    type: email
    settings:
      addresses: nobody@example.invalid
groups:
- name: welltally
  folder: welltally
  interval: 30s
  rules:
  - condition: C
    data:
    - datasourceUid: welltally
      model:
        refId: A
        query: SELECT last(active) FROM alarm_state WHERE "kind" = 'critical_flow_lost' AND $timeFilter
          GROUP BY "site", "subject"
        rawQuery: true
        resultFormat: time_series
      refId: A
      relativeTimeRange:
        from: 86400
        to: 0
    - datasourceUid: __expr__
      model:
        expression: A
        reducer: last
        type: reduce
        refId: B
      refId: B
      relativeTimeRange:
        from: 0
        to: 0
    - datasourceUid: __expr__
      model:
        conditions:
        - evaluator:
            params:
            - 0.5
            type: gt
        expression: B
        type: threshold
        refId: C
      refId: C
      relativeTimeRange:
        from: 0
        to: 0
    execErrState: KeepLast
    for: 0s
    noDataState: OK
    title: Critical flow lost
    annotations:
      summary: Choke {{ $labels.subject }} at {{ $labels.site }} is out of critical flow.
      description: Rates now depend on the separator's pressure. See the Well test dashboard.
    labels:
      severity: critical
    notification_settings:
      receiver: welltally
      group_by:
      - alertname
      - grafana_folder
      - site
    uid: welltally-critical-flow-lost
  - condition: C
    data:
    - datasourceUid: welltally
      model:
        refId: A
        query: SELECT last(active) FROM alarm_state WHERE "kind" = 'meter_drift' AND $timeFilter GROUP
          BY "site", "subject"
        rawQuery: true
        resultFormat: time_series
      refId: A
      relativeTimeRange:
        from: 86400
        to: 0
    - datasourceUid: __expr__
      model:
        expression: A
        reducer: last
        type: reduce
        refId: B
      refId: B
      relativeTimeRange:
        from: 0
        to: 0
    - datasourceUid: __expr__
      model:
        conditions:
        - evaluator:
            params:
            - 0.5
            type: gt
        expression: B
        type: threshold
        refId: C
      refId: C
      relativeTimeRange:
        from: 0
        to: 0
    execErrState: KeepLast
    for: 0s
    noDataState: OK
    title: Meter drift
    annotations:
      summary: '{{ $labels.subject }} at {{ $labels.site }} is drifting.'
      description: The Meter health and drift dashboard gives the size and the onset.
    labels:
      severity: warning
    notification_settings:
      receiver: welltally
      group_by:
      - alertname
      - grafana_folder
      - site
    uid: welltally-meter-drift
  - condition: C
    data:
    - datasourceUid: welltally
      model:
        refId: A
        query: SELECT last(silent) FROM data_age WHERE $timeFilter GROUP BY "site", "run"
        rawQuery: true
        resultFormat: time_series
      refId: A
      relativeTimeRange:
        from: 300
        to: 0
    - datasourceUid: __expr__
      model:
        expression: A
        reducer: last
        type: reduce
        refId: B
      refId: B
      relativeTimeRange:
        from: 0
        to: 0
    - datasourceUid: __expr__
      model:
        conditions:
        - evaluator:
            params:
            - 0.5
            type: gt
        expression: B
        type: threshold
        refId: C
      refId: C
      relativeTimeRange:
        from: 0
        to: 0
    execErrState: Alerting
    for: 1m
    noDataState: Alerting
    title: Meter silent
    annotations:
      summary: Run {{ $labels.run }} at {{ $labels.site }} has no data.
      description: If one run is silent, check its instruments; if a whole site, its link. If no run is
        named, welltally's sink or InfluxDB is down.
    labels:
      severity: critical
    notification_settings:
      receiver: welltally
      group_by:
      - alertname
      - grafana_folder
      - site
    uid: welltally-meter-silent
