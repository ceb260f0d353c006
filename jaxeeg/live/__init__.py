"""Decoding samples as they come: from a program, over LSL, or replayed from a file."""
