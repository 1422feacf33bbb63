"""The servers behind the flows: Prefect's, and the one for releases."""
