"""Fully observed systems of equations, by Gaussian quasi-maximum likelihood."""
