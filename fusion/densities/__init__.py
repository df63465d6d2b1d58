"""Densities of targets' states: particles, or mixtures of Gaussians."""
