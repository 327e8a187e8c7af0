"""Solvers and array helpers. Nothing here knows of finance."""
