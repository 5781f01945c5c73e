"""Worked scenarios, and the demonstration on the Mroz data."""
