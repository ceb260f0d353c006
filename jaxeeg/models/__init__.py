"""Flax networks over shared fast layers."""
