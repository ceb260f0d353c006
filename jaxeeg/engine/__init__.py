"""How jobs are named, spread over devices and kept. docs/architecture.md defines its words."""
