"""Readers of the files that labs have."""
