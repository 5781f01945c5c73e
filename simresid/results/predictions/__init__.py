"""Predictions, their intervals, and their averages and marginal effects."""
