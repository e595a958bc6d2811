"""Prepare a graph for the search: reduce it, order it for parallel sweeps, and find its temperatures."""
