"""The functions and typed classes with which users build an analysis, one file for each family."""
