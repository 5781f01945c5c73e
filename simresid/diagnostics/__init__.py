"""Moments, checks, bands and the bootstrap, on arrays."""
