"""Planning by simulation. Nothing here reads the custodian's data or charges a budget."""
