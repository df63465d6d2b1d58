"""The clock, and what it drives."""
