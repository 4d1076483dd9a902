"""The mathematics of structural reliability from few test results. Imports neither Prefect nor Dask."""
