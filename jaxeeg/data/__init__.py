"""Recordings in, cohorts of preprocessed trials out."""
