"""Detecting and reading inputs, and the sign rules. Private: use `graphc`."""
