"""Decode a new person's EEG from other people's recordings."""

__version__ = "0.1.0"
