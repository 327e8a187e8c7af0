"""Surfaces lifted to chains in which spreads move between defaults."""
