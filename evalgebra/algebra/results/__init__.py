"""What running an expression gives, and how results and expressions are put into words."""
