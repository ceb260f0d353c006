"""Runs each kernel and a step of each network on the devices at hand, against an independent result."""
