"""Model names, parameters, priors and error distributions."""
