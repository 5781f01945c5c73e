"""The regression on simulated latent values, and its corrected tests."""
