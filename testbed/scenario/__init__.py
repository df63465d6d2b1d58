"""From a scenario file to validated settings."""
