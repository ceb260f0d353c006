"""Protocols, the runner and the scores."""
