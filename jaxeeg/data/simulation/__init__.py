"""Simulated people: cortical sources mixed through a head model."""
