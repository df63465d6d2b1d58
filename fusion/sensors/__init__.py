"""Sensors: each draws measurements and gives their likelihood ratio."""
