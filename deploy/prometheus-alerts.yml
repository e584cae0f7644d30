# Alert rules for Prometheus. Every server gives the same gauges, hence `max`; counters are summed.
groups:
  - name: canvas-bridge
    rules:
      - alert: BridgeNeedsAPerson
        expr: max(bridge_needs_attention) > 0
        for: 5m
        labels: {severity: ticket}
        annotations: {summary: "Run `bridge status` to see what needs a person, and the remedy."}
      - alert: BridgeStateUnreadable
        expr: max(bridge_state_readable) == 0 or absent(bridge_state_readable)
        for: 2m
        labels: {severity: page}
        annotations: {summary: "No server can be scraped, or none can read Postgres."}
      - alert: BridgeBacklogIsOld
        expr: max by (backlog) (bridge_backlog_oldest_seconds) > 900
        for: 5m
        labels: {severity: page}
        annotations: {summary: "Work has waited over 15 minutes in {{ $labels.backlog }}."}
      - alert: BridgeDeadLetters
        expr: max by (queue) (bridge_dead_letters_open) > 0
        labels: {severity: ticket}
        annotations: {summary: "{{ $labels.queue }} has dead letters to requeue or discard."}
      - alert: BridgeServerErrors
        expr: sum by (source) (increase(bridge_requests_total{status="5xx"}[5m])) > 10
        labels: {severity: page}
        annotations: {summary: "Requests from {{ $labels.source }} are answered with 5xx."}
      - alert: BridgeSignatureFailures
        expr: sum by (source, tenant) (increase(bridge_signature_failures_total[5m])) > 10
        labels: {severity: ticket}
        annotations: {summary: "Signatures from {{ $labels.source }} fail: compare the secrets."}
      - alert: BridgeReportDeadlineMissed
        expr: max(bridge_report_deadlines{outcome="missed"}) > 0
        labels: {severity: ticket}
        annotations: {summary: "A report was late: see /report-days?deadline=missed."}
