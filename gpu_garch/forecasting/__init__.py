"""Forecast distributions, rolling windows, paths and baselines."""
