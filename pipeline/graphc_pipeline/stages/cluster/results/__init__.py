"""Merge what the bundles have found into the tables of the result."""
