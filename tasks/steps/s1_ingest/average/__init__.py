"""From the rows of every file to one value for each site and month."""
