"""The kernels of the samplers and of their convergence diagnostics."""
