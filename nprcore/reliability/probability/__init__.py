"""Estimators of one failure probability."""
