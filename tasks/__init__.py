"""The pipeline: `steps`, `readers` of a release, and their `base`. `errors`, `query` and `settings` are public."""

DISTRIBUTION = "pm25-deepkriging"
