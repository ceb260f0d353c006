"""Solvers for SSVEP: TRCA, iTRCA, TDCA and the Bayesian decoder."""
