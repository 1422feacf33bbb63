"""The interactive map of a release: `index.html` and `viewer/`."""

from tasks.publish.viewer.page import write_viewer

__all__ = ["write_viewer"]
