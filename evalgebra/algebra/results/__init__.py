"""The results of running an expression, and the tree that `explain` draws."""
