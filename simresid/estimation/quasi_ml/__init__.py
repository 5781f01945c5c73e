"""Fully observed systems, by Gaussian quasi-maximum likelihood."""
