"""Where changes are kept, in memory or in a folder, and how new releases join them."""
