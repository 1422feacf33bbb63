"""What reads a finished release. None imports a step, or needs a server."""
