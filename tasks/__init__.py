"""The stages of a run: each reads artifacts, calls nprcore and writes one artifact."""
