"""Stochastic-intensity chains, on a grid of default count and factor."""
