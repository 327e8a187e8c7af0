"""Contracts and quotes, as plain data."""
