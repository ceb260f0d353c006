"""Solvers for event-related potentials: xDAWN, Toeplitz LDA and the Bayesian decoder."""
