"""A model that is an outside program."""
