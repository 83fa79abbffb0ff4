"""Reads users' files into tables and returns, working out their format, layout, dates and numbers."""
