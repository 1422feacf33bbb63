"""A digest of the code that a module runs, found without importing it."""

import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path
from threading import Lock

import grimp

from tasks.files import hash_file, hash_json

PROJECT_ROOT = Path(__file__).parents[2]
# An upgrade of one of these can change the numbers.
NUMERIC_LIBRARIES = ("numpy", "pandas", "pyarrow", "pyproj", "scipy", "shapely", "torch")
ASSET_SKIPS = {".py", ".pyc"}
_graph_lock = Lock()


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in NUMERIC_LIBRARIES}


@cache
def _import_graph() -> grimp.ImportGraph:
    return grimp.build_graph("tasks", "stdk", exclude_type_checking_imports=True, cache_dir=None)


def _source_path(module: str) -> Path:
    path = PROJECT_ROOT.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@cache
def _assets(package: Path) -> list[Path]:
    """A package's data files and templates, without those of its subpackages."""
    found: list[Path] = []
    for entry in package.iterdir():
        if entry.name.startswith((".", "__pycache__")) or (entry / "__init__.py").exists():
            continue
        if entry.is_dir():
            found += _assets(entry)
        elif entry.suffix not in ASSET_SKIPS:
            found.append(entry)
    return found


_hash_once = cache(hash_file)


@cache
def digest_code(*modules: str) -> str:
    """Cover the modules, all that they import from the project (inside functions too), and their data files."""
    with _graph_lock:
        graph = _import_graph()
    ours = {module for module in modules if module in graph.modules}
    sources = {_source_path(name) for module in ours for name in graph.find_upstream_modules(module) | {module}}
    assets = {asset for source in sources for asset in _assets(source.parent)}
    checksums = {path.relative_to(PROJECT_ROOT).as_posix(): _hash_once(path) for path in sources | assets}
    checksums |= {module: hash_file(Path(str(sys.modules[module].__file__))) for module in set(modules) - ours}
    return hash_json([checksums, library_versions()])
