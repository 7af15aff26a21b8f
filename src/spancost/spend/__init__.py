"""What is done with the cost: the ledger, the report, budgets, estimates, the forecast and savings."""
