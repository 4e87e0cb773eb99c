"""What every other folder builds on: calendars, changes, limits, words and output files."""
