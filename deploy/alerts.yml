# Alert rules for Prometheus, which must scrape each node under the job `sep`.
# docs/runbook.md has an entry for each.
groups:
  - name: sep
    rules:
      - alert: SepDown
        expr: up{job="sep"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "Prometheus cannot reach the node" }
      - alert: SepNotReady
        expr: sep_ready == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "The node cannot take messages or serve reads" }
      - alert: SepDiskFull
        expr: sep_fault{kind="disk_full"} == 1
        labels: { severity: critical }
        annotations: { summary: "The data folder's disk is full" }
      - alert: SepDiskLow
        expr: sep_fault{kind="disk_low"} == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The data folder's disk is nearly full" }
      - alert: SepLogUnreachable
        expr: sep_fault{kind="log_unreachable"} == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "The node cannot reach the log" }
      - alert: SepLogRefusesWrites
        expr: sep_fault{kind="log_refuses_writes"} == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "NATS answers, but stores no event" }
      - alert: SepTablesStalled
        expr: sep_fault{kind="tables_stalled"} == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "The tables have stopped following the log" }
      - alert: SepClockLeapt
        expr: sep_fault{kind="clock_leap"} == 1
        labels: { severity: critical }
        annotations: { summary: "The system's clock has leapt" }
      - alert: SepLogAhead
        expr: sep_fault{kind="log_ahead"} == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "The log's last event is in the future" }
      - alert: SepDataLost
        expr: sep_fault{kind="data_lost"} == 1
        labels: { severity: critical }
        annotations: { summary: "Something is lost that cannot be rebuilt from the log" }
      - alert: SepMailFailing
        expr: sep_fault{kind="mail_failing"} == 1
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "People get no reminders of their deadlines" }
      - alert: SepWitnessFailing
        expr: sep_fault{kind="witness_failing"} == 1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "A witness has stopped cosigning the log" }
      - alert: SepPaymentReversed
        expr: changes(sep_payments_reversed[1h]) > 0
        labels: { severity: warning }
        annotations: { summary: "A payment has been reversed, or a reversal undone" }
      - alert: SepPaymentsNeedAttention
        expr: sep_payments_needing_attention > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The exchange has given up on a payment" }
      - alert: SepChainsNeedOperator
        expr: sep_chains_needing_operator > 0 or sep_chains_set_aside > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "A chain waits for the operator" }
