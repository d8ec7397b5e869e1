"""Readers, the store and writers."""
