"""Model criticism: what the tests themselves say against a small failure probability."""
