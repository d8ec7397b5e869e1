"""Whole algorithms on one block in memory, and the sampling theory."""
