"""Synthetic data and the Lightning run that train the coarse network."""
