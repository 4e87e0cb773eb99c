"""Charts, pages and terminal output. They take frames and plain results, never an archive."""
