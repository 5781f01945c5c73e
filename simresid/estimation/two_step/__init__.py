"""Likelihoods of two factors that are fitted one after the other."""
