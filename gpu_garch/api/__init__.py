"""The public functions, one a file. Each reads its arguments, calls, and wraps the result."""
