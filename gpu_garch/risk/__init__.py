"""Forecasts, rolling windows, and the tests and scores that judge them."""
