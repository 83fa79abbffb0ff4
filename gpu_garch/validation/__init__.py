"""Tests, scores and verdicts of anyone's forecasts. It knows no model."""
