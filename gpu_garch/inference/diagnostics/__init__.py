"""Checks of a fit: convergence of its chains, information criteria, residual tests and parameter stability."""
