"""Which files there are to read: the user's own, and those that EPA's services are asked for."""
