"""The tests. They form a regular package, so that an installed `tests` cannot hide them."""

"""A regular package, so that no installed one of the same name can hide it."""
