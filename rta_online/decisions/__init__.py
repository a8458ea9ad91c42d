"""The only place where stop is decided: evidence in, a decision out."""
