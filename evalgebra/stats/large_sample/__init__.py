"""The delta method on a noisy tally, and the estimators that use it.

``docs/method-large-sample.md`` has the mathematics. Nothing here draws a random number, so an audit
can repeat every calculation.
"""
