"""Ways to decode a new person, all behind one interface."""
