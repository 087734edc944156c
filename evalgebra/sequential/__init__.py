"""Tests that continue over batches, as pure functions of the released values."""
