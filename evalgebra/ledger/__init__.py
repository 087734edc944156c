"""The ledger: its file, its records, the index of what was spent, and the audit."""
