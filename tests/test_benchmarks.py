from importlib import import_module
from pkgutil import walk_packages

import benchmarks


def test_every_benchmark_imports():
    """They run too long for CI, so a name that moved would otherwise go unseen."""
    modules = [import_module(each.name) for each in walk_packages(benchmarks.__path__, "benchmarks.")]
    assert sum(hasattr(module, "main") for module in modules) > 15
