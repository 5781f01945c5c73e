"""The protocol, and one module for each way of seeing a latent value."""
