"""Stores, checked parts, tables, and the output folder with its claim."""
