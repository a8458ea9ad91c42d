"""Reads new bytes into the store, and joins jobs into runs."""
