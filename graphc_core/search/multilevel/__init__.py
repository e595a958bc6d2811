"""Multilevel search, which contracts groups of vertices and moves each group as a whole."""
