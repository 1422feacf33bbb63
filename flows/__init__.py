"""The order of the steps, and the `pm25` command."""
