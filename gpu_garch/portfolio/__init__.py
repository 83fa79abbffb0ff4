"""Portfolios: what is held, a calendar that all the assets share, and the resulting profit and loss."""
