"""The examples in the library guide and in the docstrings run as written."""

import doctest
from pathlib import Path

import pytest

from stdk import deepkriging, simulation, transforms

GUIDE = Path(__file__).parents[2] / "docs" / "stdk.md"


def test_the_guide():
    result = doctest.testfile(str(GUIDE), module_relative=False, encoding="utf-8")
    assert result.attempted and not result.failed


@pytest.mark.parametrize("module", [deepkriging, simulation, transforms])
def test_docstrings(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed
