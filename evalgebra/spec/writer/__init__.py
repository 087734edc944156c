"""Write a `Study` as the text of a study file."""
