"""What a series of outcomes can be measured in."""

UNITS = ("percent", "decimal")
LEVELS = "levels"
"""As units, it marks changes in the data's own units, which are no returns."""
MONEY = "money"
"""As units, it marks a portfolio's P&L."""
WHOLE = {"percent": 100.0, "decimal": 1.0}
