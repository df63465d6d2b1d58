"""Compiled arithmetic. Each kernel has a plain twin in the tests, and none is public.

A kernel that takes `rows` serves states of any size: see `StateLayout.kinematic_rows`.
"""
