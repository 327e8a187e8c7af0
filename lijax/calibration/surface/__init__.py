"""Fitting a local-intensity surface, which reprices every consistent set of quotes."""
