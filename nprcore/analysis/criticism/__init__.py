"""What the tests themselves say against a pass, as doubts and warnings."""
