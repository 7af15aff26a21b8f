# Prometheus rules for spancost's metrics. List this file under `rule_files`.
groups:
  - name: spancost
    rules:
      - alert: BudgetSpent
        expr: max by (budget, account) (spancost_budget_spent) >= 0.95 * max by (budget, account) (spancost_budget_limit)
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.account }} has spent 95% of its limit in the budget {{ $labels.budget }}'
      # At 1, the last hour's pace uses up what is left just as the period ends.
      - alert: BudgetBurningFast
        expr: >-
          max by (budget, account) (clamp_min(deriv(spancost_budget_spent[1h]), 0))
          * max by (budget, account) (spancost_budget_seconds_left)
          / ((max by (budget, account) (spancost_budget_limit) - max by (budget, account) (spancost_budget_spent)) > 0)
          > 2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.account }} spends {{ $value | humanize }} times what the budget {{ $labels.budget }} can bear'
      # A call that failed is not billed, so it leaves no gap.
      - alert: CallsUnpriced
        expr: >-
          sum(rate(spancost_unpriced_calls_total{reason!="failed"}[15m]))
          / (sum(rate(spancost_unpriced_calls_total{reason!="failed"}[15m])) + (sum(rate(spancost_calls_total[15m])) or vector(0)))
          > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of calls have no cost, and so are in no statement'
      - alert: RecordsDropped
        expr: sum by (job, instance) (increase(spancost_ledger_dropped_rows_total[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} has dropped calls that never reached the ledger'
