"""Make the products of a release, and put the release on the shelf."""
