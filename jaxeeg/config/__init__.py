"""Experiment files, their sections, overrides and sweeps."""
