"""Turns results into tables for a reader, and exports tables for other programs."""
