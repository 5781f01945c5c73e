"""What each release promised, recorded from its own code. See `record` for how."""
