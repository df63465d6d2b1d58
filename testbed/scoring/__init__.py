"""Estimates against the truth, and the bound on their error."""
