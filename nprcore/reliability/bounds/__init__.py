"""The least and greatest failure probability over a set."""
