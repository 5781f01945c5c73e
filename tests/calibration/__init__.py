"""The calibration study. Run it with ``python -m tests.calibration``."""
