"""Quasi-likelihoods: a link and a variance function, and no distribution."""
