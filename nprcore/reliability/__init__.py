"""Reliability index, safe fraction, failure probability and its bounds over a set."""
