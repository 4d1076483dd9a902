"""The stage graph, its Prefect flow, the service and the command line."""
