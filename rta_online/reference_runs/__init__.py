"""Restrained and unbiased trajectories, read whole, which give other estimates of D."""
