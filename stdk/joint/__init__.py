"""How the errors of different places and times hang together, and what follows for their means."""
