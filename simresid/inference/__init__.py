"""Estimation and testing for any latent model. Nothing here knows of any one model."""
