"""The user's model (formulas, Python or a command) and the runner that evaluates it."""
