"""The fast forms of the layers that the networks are built from. Each is tested against a literal one."""
