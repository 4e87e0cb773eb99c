"""Forecast hubs: reading their submissions, and exporting ours."""
