# For the relay's --budgets, or SPANCOST_BUDGETS. Nobody asks these budgets before a call, so they only alert.
# In a Python process with SPANCOST_READ_RESPONSES=true, `enforce: true` makes one act on each request.
version: 1
budgets:
  - name: company
    limit: 5000
    period: month
    timezone: Europe/Berlin
  - name: each user of support
    limit: 20
    period: day
    per: user
    only: {project: support}
  - name: runaway trace
    limit: 2.50
    per: trace
    warn_at: never
    downgrade_at: never
