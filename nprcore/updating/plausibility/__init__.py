"""He and Luo's updating of ellipsoids by tests of the whole structure."""
