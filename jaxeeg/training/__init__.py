"""The training loop, its losses, and how work is spread over devices and stored."""
