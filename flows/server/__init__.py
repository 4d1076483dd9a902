"""Prefect servers that the product starts itself."""
