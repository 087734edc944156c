"""The nodes behind each family: what it releases, and how its quantities are estimated."""
