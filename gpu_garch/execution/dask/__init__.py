"""Runs a backtest on a Dask cluster. It is imported only when a client is given."""
