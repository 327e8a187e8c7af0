"""Deltas and other sensitivities."""
