"""Long statistical studies against independent references: `make validate`."""
