"""Samplers, maximum likelihood, diagnostics and model comparison, for batches of windows."""
