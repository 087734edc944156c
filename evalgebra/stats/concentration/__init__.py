"""Tail bounds that hold at every sample size, and the confidence limits that they give."""
