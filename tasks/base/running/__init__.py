"""Running steps: retries, the cache, lanes and progress; and what surrounds a whole run."""
