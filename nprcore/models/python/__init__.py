"""A model that is a Python function."""

from nprcore.models.python.model import PythonModel

__all__ = ["PythonModel"]
