"""Models that are fitted in two stages: those with instruments, and two-stage conditional ML."""
