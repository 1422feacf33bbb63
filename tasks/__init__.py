"""The steps of the pipeline, and what they share."""

DISTRIBUTION = "pm25-deepkriging"
