"""Kernels. Each is a function of one work item and some arrays; a backend runs it over all items."""
