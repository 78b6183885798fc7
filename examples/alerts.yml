# Prometheus alert rules. They assume that the scrape job is named edge-agent. docs/web.md lists the metrics.
groups:
  - name: edge-agent
    rules:
      - alert: EdgeAgentDown
        expr: up{job="edge-agent"} == 0 or edge_agent_stale == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer or has stopped polling, so its peak may be unguarded"

      - alert: EdgeAgentInSafeMode
        expr: edge_agent_mode{mode="safe"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} discharges nothing; edge-agent status says why"

      - alert: EdgeAgentCriticalAlarm
        expr: edge_agent_critical_alarms > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} could not shave a peak in full; edge-agent status says what to do"

      - alert: EdgeAgentAlarm
        expr: edge_agent_alarm == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has raised {{ $labels.name }}"

      - alert: EdgeAgentMissingItsLevel
        expr: >-
          edge_agent_interval_heading_kw > 1.05 * edge_agent_level_kw
          and edge_agent_interval_heading_kw > edge_agent_period_peak_kw
          and edge_agent_shadow == 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is heading for a new peak, above the level that it defends"

      - alert: EdgeAgentLongOverride
        expr: edge_agent_mode{mode="override"} == 1
        for: 4h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has been overridden for four hours"

      - alert: EdgeAgentBrokerLost
        expr: edge_agent_mqtt_connected == 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its MQTT broker; its records wait in the database"
