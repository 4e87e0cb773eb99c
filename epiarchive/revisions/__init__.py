"""How data get revised: triangles, completeness, summaries, and their report."""
