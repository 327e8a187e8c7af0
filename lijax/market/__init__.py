"""Dates, schedules, curves and pools."""
