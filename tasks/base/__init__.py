"""What the steps and the readers stand on."""
