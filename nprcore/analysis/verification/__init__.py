"""Verification of a study's requirements."""
