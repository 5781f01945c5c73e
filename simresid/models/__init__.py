"""The public constructors."""
