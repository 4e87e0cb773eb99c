"""Cells as dates, numbers, keys and age groups."""
