"""Answers from a store: arrays for models, snapshots, and SQL."""
