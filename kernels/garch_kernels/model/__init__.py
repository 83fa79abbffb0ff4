"""A whole model as the kernels see it: its specification, its daily recursion, its support and its prior."""
