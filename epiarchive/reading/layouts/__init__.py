"""From the rows of each layout to values by period and version."""
