"""What the forecast benchmarks share."""
