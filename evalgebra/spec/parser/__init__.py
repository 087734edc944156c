"""Parse study files and policy files, building each expression through the public API."""
