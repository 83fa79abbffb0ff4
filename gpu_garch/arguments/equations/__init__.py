"""Reads a user's own variance equation: its function, which is traced, and its parameters and limits."""
