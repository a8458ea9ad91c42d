"""From z(t) to residence statistics and D(z)."""
