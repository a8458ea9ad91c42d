"""A run's PMF history: how it is read from the grid files, dated, and checked."""
