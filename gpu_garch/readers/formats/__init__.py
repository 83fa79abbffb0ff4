"""Turns the bytes of a CSV, JSON, Excel or Parquet file into a grid of text cells."""
