"""The one training loop, its losses, and the examples that a stage gets."""
