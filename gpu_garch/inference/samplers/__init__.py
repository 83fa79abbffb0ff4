"""The samplers: Pareto-smoothed importance sampling, independence chains and adaptive random-walk Metropolis."""
