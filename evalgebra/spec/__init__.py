"""Study files and policy files: their public classes, their parser and their writer."""
