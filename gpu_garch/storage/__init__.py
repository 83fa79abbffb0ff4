"""HDF5 run files, and the parts from which a stopped backtest resumes."""
