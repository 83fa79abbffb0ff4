"""One file for each way to forecast risk. `forecasting/models.py` has the table of them."""
