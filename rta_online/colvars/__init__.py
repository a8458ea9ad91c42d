"""What Colvars and the MD engines write."""
