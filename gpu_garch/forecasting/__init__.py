"""From windows of returns to risk forecasts: the `Forecaster` protocol, the forecasters, and what they share."""
