"""Files, formulas and row bookkeeping. Nothing here knows of any model."""
