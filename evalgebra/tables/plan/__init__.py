"""Requests compiled to one program, which every engine can run."""
