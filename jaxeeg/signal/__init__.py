"""Transforms of arrays of samples."""
