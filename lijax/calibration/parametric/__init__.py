"""Fitting a model that has named parameters."""
