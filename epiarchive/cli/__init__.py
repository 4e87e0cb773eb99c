"""The commands that fill an archive and look into it."""
