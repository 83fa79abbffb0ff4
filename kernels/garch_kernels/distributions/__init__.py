"""The error distributions: densities, tails, moments, quantiles and random draws."""
