"""`pm25 query`: monthly values at exact places."""
