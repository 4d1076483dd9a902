"""Example studies, each a folder that runs as it is."""
