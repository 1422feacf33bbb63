"""Unattended running: run records, notices, status and pruning."""
