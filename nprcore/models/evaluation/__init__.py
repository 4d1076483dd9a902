"""Running a model: batches, counts, failed runs and the store of costly ones."""
