"""One file an experiment; installed as jaxeeg.configs."""
