# Alert rules for workers that are scraped as the job "margind". Each `runbook` is a heading of docs/runbook.md.
groups:
  - name: margind
    rules:
      - alert: MargindDown
        expr: up{job="margind"} == 0 or absent(up{job="margind"})
        for: 1m
        labels: { severity: page }
        annotations: { summary: "A worker does not answer.", runbook: "A worker exits" }
      - alert: MargindHasNoHouse
        expr: max(margind_house_open) == 0
        for: 5m
        labels: { severity: page }
        annotations: { summary: "No house is open, so nobody is margined.", runbook: "No house is open" }
      - alert: MargindWatermarkStalled
        expr: max(margind_watermark_stalled) == 1
        for: 15s
        labels: { severity: page }
        annotations: { summary: "The clock stands still, so no cycle can run.", runbook: "The watermark is stalled" }
      - alert: MargindStopped
        expr: margind_stopped == 1
        for: 0s
        labels: { severity: page }
        annotations: { summary: "An error has stopped {{ $labels.role }} {{ $labels.partition }}.", runbook: "A task has stopped" }
      - alert: MargindIncident
        expr: increase(margind_incidents_total[10m]) > 0
        for: 0s
        labels: { severity: page }
        annotations: { summary: "An unexpected error was undone or skipped.", runbook: "An incident was undone or skipped" }
      - alert: MargindEngineBehind
        expr: min_over_time(margind_journal_lag_records[2m]) > 200
        for: 0s
        labels: { severity: page }
        annotations: { summary: "Engine {{ $labels.partition }} is behind its journal.", runbook: "An engine is behind, or keeps starting again" }
      - alert: MargindRestarts
        expr: increase(margind_restarts_total[10m]) > 5
        for: 0s
        labels: { severity: ticket }
        annotations: { summary: "Kafka or Redis keeps failing {{ $labels.role }}.", runbook: "An engine is behind, or keeps starting again" }
      - alert: MargindRejections
        expr: increase(margind_rejections_total[10m]) > 0
        for: 0s
        labels: { severity: ticket }
        annotations: { summary: "Inputs were rejected.", runbook: "An input was rejected" }
      - alert: MargindUnsafeSettings
        expr: max(margind_unsafe_settings) > 0
        for: 0s
        labels: { severity: ticket }
        annotations: { summary: "A setting of Kafka could lose data.", runbook: "A check has failed" }
      - alert: MargindNoticesWaiting
        expr: min_over_time(margind_notices_waiting[5m]) > 0
        for: 0s
        labels: { severity: page }
        annotations: { summary: "A webhook or the mail server keeps failing.", runbook: "A member is not being told" }
      - alert: MargindDeadLetters
        expr: increase(margind_dead_letters_total[10m]) > 0 or increase(margind_unrouted_calls_total[10m]) > 0
        for: 0s
        labels: { severity: ticket }
        annotations: { summary: "A notice or a record went nowhere.", runbook: "A member is not being told" }
