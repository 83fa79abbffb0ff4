"""The kernels that turn posterior draws, simulated paths or past returns into VaR and ES."""
