"""What each column is for and which layout a table has, where the options do not say."""
