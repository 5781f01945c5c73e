"""The constructor and the checker of the likelihoods that users write."""
