"""Compiling kernels, and the threads, time and randomness that they run with."""
