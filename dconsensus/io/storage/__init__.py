"""Paths and URLs, and what we keep there: the store, results and temporary files."""
