"""The pipeline's steps, numbered in their order. None imports another, or a reader."""
