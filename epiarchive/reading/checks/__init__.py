"""Checks of a release against itself and against its archive."""
