"""Volatilities from index options."""
