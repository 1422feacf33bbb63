"""`pm25 serve`: the schedule, and the processes that carry it out."""
