"""Tasks, the engines and workers that run them, scratch space and the shuffle."""
