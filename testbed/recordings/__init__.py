"""Recordings: what sensors reported, whether simulated or real."""
