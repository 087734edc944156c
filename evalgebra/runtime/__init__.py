"""The plan, the evaluator, the ledger, the audit and the monitor."""
