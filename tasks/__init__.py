"""The pipeline: `steps`, `readers` of a release, and their parts. `errors`, `query` and `settings` are public."""

DISTRIBUTION = "pm25-deepkriging"
