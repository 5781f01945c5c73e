"""The candidate causes of a failed check, and the search among their repairs."""
