"""Which rows are neighbours: in time, in a group or in space."""
