"""The likelihood of each specimen's own readings, with censoring, batches and repeated readings."""
