# Written by `welltally grafana export`.
apiVersion: 1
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
        query: SELECT max(firing) FROM (SELECT last("active") AS firing FROM "alert" WHERE "kind" = 'critical_flow_lost'
          AND $timeFilter GROUP BY "site", "subject", "kind", "severity", "since", "from_ms", "evidence",
          "advice"), (SELECT last("new") AS firing FROM "alert" WHERE "kind" = 'critical_flow_lost' AND
          time > now() - 5m GROUP BY "site", "subject", "kind", "severity", "since", "from_ms", "evidence",
          "advice") WHERE firing = 1 GROUP BY "site", "subject", "kind", "severity", "since", "from_ms",
          "evidence", "advice"
        rawQuery: true
        resultFormat: time_series
      refId: A
      relativeTimeRange:
        from: 172800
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
      summary: '{{ $labels.subject }} at {{ $labels.site }}: {{ $labels.evidence }}'
      description: Since {{ $labels.since }}. {{ $labels.advice }} {{ reReplaceAll "/$" "" externalURL
        }}/d/welltally-overview{{ with $labels.site }}?var-site={{ urlquery . }}{{ end }}{{ with $labels.from_ms
        }}&from={{ . }}&to=now{{ end }}
    uid: welltally-critical-flow-lost
  - condition: C
    data:
    - datasourceUid: welltally
      model:
        refId: A
        query: SELECT max(firing) FROM (SELECT last("active") AS firing FROM "alert" WHERE "kind" = 'meter_drift'
          AND $timeFilter GROUP BY "site", "subject", "kind", "severity", "since", "from_ms", "evidence",
          "advice"), (SELECT last("new") AS firing FROM "alert" WHERE "kind" = 'meter_drift' AND time
          > now() - 5m GROUP BY "site", "subject", "kind", "severity", "since", "from_ms", "evidence",
          "advice") WHERE firing = 1 GROUP BY "site", "subject", "kind", "severity", "since", "from_ms",
          "evidence", "advice"
        rawQuery: true
        resultFormat: time_series
      refId: A
      relativeTimeRange:
        from: 172800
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
      summary: '{{ $labels.subject }} at {{ $labels.site }}: {{ $labels.evidence }}'
      description: Since {{ $labels.since }}. {{ $labels.advice }} {{ reReplaceAll "/$" "" externalURL
        }}/d/welltally-overview{{ with $labels.site }}?var-site={{ urlquery . }}{{ end }}{{ with $labels.from_ms
        }}&from={{ . }}&to=now{{ end }}
    uid: welltally-meter-drift
  - condition: C
    data:
    - datasourceUid: welltally
      model:
        refId: A
        query: SELECT max(firing) FROM (SELECT last("active") AS firing FROM "alert" WHERE "kind" != 'critical_flow_lost'
          AND "kind" != 'meter_drift' AND $timeFilter GROUP BY "site", "subject", "kind", "severity",
          "since", "from_ms", "evidence", "advice"), (SELECT last("new") AS firing FROM "alert" WHERE
          "kind" != 'critical_flow_lost' AND "kind" != 'meter_drift' AND time > now() - 5m GROUP BY "site",
          "subject", "kind", "severity", "since", "from_ms", "evidence", "advice") WHERE firing = 1 GROUP
          BY "site", "subject", "kind", "severity", "since", "from_ms", "evidence", "advice"
        rawQuery: true
        resultFormat: time_series
      refId: A
      relativeTimeRange:
        from: 172800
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
    title: Alarm
    annotations:
      summary: '{{ $labels.subject }} at {{ $labels.site }}: {{ $labels.evidence }}'
      description: Since {{ $labels.since }}. {{ $labels.advice }} {{ reReplaceAll "/$" "" externalURL
        }}/d/welltally-overview{{ with $labels.site }}?var-site={{ urlquery . }}{{ end }}{{ with $labels.from_ms
        }}&from={{ . }}&to=now{{ end }}
    uid: welltally-alarm
  - condition: C
    data:
    - datasourceUid: welltally
      model:
        refId: A
        query: SELECT last(silent) * age_s FROM data_age WHERE $timeFilter GROUP BY "site", "run"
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
    execErrState: KeepLast
    for: 1m
    noDataState: OK
    title: Meter silent
    annotations:
      summary: Run {{ $labels.run }} at {{ $labels.site }} has lacked an input for {{ humanizeDuration
        $values.B.Value }}.
      description: If one run is silent, check its instruments; if a whole site, its link. {{ reReplaceAll
        "/$" "" externalURL }}/d/welltally-overview{{ with $labels.site }}?var-site={{ urlquery . }}{{
        end }}{{ with $labels.from_ms }}&from={{ . }}&to=now{{ end }}
    labels:
      severity: critical
    uid: welltally-meter-silent
  - condition: C
    data:
    - datasourceUid: welltally
      model:
        refId: A
        query: SELECT min(dead) FROM (SELECT last(watched) AS dead FROM link WHERE $timeFilter GROUP BY
          "site"), (SELECT 0 * last(watched) AS dead FROM link WHERE time > now() - 180s GROUP BY "site")
          GROUP BY "site"
        rawQuery: true
        resultFormat: time_series
      refId: A
      relativeTimeRange:
        from: 172800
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
    for: 0s
    noDataState: OK
    title: Site dead
    annotations:
      summary: '{{ with $labels.site }}welltally has written nothing about {{ . }} for over 3 minutes.{{
        else }}InfluxDB does not answer.{{ end }}'
      description: No alarm can reach Grafana meanwhile. Check that `welltally run` or `welltally sink`
        runs, and that it reaches InfluxDB. {{ reReplaceAll "/$" "" externalURL }}/d/welltally-overview{{
        with $labels.site }}?var-site={{ urlquery . }}{{ end }}{{ with $labels.from_ms }}&from={{ . }}&to=now{{
        end }}
    labels:
      severity: critical
    uid: welltally-site-dead
  - condition: C
    data:
    - datasourceUid: welltally
      model:
        refId: A
        query: SELECT min(dead) FROM (SELECT last(watched) AS dead FROM link WHERE $timeFilter GROUP BY
          "site"), (SELECT 0 * last(watched) AS dead FROM link WHERE time > now() - 169200s GROUP BY "site")
          GROUP BY "site"
        rawQuery: true
        resultFormat: time_series
      refId: A
      relativeTimeRange:
        from: 2592000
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
    noDataState: Alerting
    title: No report for days
    annotations:
      summary: '{{ with $labels.site }}welltally has written nothing about {{ . }} for two days or more.{{
        else }}InfluxDB holds no recent report from welltally.{{ end }}'
      description: No alarm can reach Grafana meanwhile. Check that `welltally run` or `welltally sink`
        runs, and that it reaches InfluxDB. {{ reReplaceAll "/$" "" externalURL }}/d/welltally-overview{{
        with $labels.site }}?var-site={{ urlquery . }}{{ end }}{{ with $labels.from_ms }}&from={{ . }}&to=now{{
        end }}
    labels:
      severity: critical
    uid: welltally-site-long-dead
deleteContactPoints:
- orgId: 1
  uid: welltally-email
