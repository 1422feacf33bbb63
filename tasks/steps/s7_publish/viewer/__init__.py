"""The interactive map of a release: `index.html` and `viewer/`."""

from tasks.steps.s7_publish.viewer.page import write_viewer

__all__ = ["write_viewer"]
