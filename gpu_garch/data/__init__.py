"""The checked return series that every job works on, and the code that makes one from a caller's objects."""
