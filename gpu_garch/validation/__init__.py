"""Tests, scores and verdicts of anyone's VaR and ES forecasts. This package knows nothing of the models."""
