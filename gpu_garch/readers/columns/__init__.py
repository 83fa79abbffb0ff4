"""Works out the layout of a grid: its header, its date column and its tickers."""
