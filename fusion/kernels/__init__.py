"""Compiled arithmetic. Each kernel has a plain twin in the tests, and none is public."""
