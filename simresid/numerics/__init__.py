"""Array routines. Nothing here knows of pandas or of any model."""
