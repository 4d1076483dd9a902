"""Studies served through Prefect: schedules and triggers."""
