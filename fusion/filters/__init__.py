"""Filters, one per file. Each takes a state and returns a new one."""
