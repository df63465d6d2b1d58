"""Results: their tables, and their folders."""
