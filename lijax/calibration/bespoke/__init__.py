"""Fitting a bespoke portfolio to the indices that it overlaps."""
