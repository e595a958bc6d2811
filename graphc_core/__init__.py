"""Graph arrays, kernels and measures, on numpy and numba alone. Private: use `graphc`."""

__version__ = "1.2.0"
