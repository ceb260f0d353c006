"""A discriminant of evoked responses with other people as its prior. docs/evoked-bayes.md has the maths."""
