"""Fits, simulations and tests, labelled like the user's rows and terms."""
