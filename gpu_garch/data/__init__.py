"""From files and Python objects to clean, dated returns."""
