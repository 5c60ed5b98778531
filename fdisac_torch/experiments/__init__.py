"""Monte Carlo runs, metrics and figures."""
