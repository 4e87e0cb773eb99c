"""Running a model: the question, the groups of series, one fit, and sums."""
