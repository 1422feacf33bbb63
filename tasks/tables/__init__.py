"""Tables as people, R and spreadsheets save them. Every file that a user brings is read by this package."""
