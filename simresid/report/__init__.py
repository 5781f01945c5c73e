"""Findings and figures, as text, HTML, PDF, JSON or a folder of images."""
