"""A mean with the effects of a factor of many levels, which is kept as codes."""
