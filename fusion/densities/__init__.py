"""Densities of one target's state: particles, or a mixture of Gaussians."""
