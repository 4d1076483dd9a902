"""Samplers of a posterior, which also estimate its evidence."""
