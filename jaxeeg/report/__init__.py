"""Figures and the HTML page, drawn from a finished run's files alone."""
