"""From a file, wherever it lies and whatever its format, to a grid of cells."""
