"""Parses columns of text as numbers or dates, deciding each column's convention from all its cells."""
