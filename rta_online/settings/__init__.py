"""What the files around a trajectory claim, and `resolve`, which makes settings of that."""
