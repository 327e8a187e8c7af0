"""Estimating the two-factor market model from a history of quotes."""
