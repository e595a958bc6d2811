"""Benchmarks, run from a clone with `python -m benchmarks.NAME`. They are not part of the wheel."""
