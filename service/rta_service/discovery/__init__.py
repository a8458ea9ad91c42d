"""Finds the files, and works out what they are."""
