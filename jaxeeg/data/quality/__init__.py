"""What the samples show: line noise, drift and odd channels, and people who are unlike the others."""
