"""Reading settings. Flags beat the environment, which beats the TOML file."""

import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from tasks.errors import InputError
from tasks.settings import Settings


class _Environment(Settings, BaseSettings):
    model_config = SettingsConfigDict(env_prefix="PM25_", env_nested_delimiter="__", env_ignore_empty=True)


def _read_file(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: the settings file cannot be read: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{path}: not a UTF-8 TOML file: {error}.") from error


def _merge(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    return base | {
        key: _merge(base[key], value) if isinstance(value, dict) and isinstance(base.get(key), dict) else value
        for key, value in over.items()
    }


def _explain(problem: Any, layers: dict[str, dict[str, Any]]) -> str:
    """Say which setting is wrong and where it was given. The value is left out, since it may be a secret."""
    path = [part for part in problem["loc"] if isinstance(part, str)]
    origin = "settings"
    for name, values in layers.items():
        node: Any = values
        for part in path:
            node = node.get(part) if isinstance(node, dict) else None
        origin = name if path and node is not None else origin
    causes = {"extra_forbidden": "there is no such setting", "string_pattern_mismatch": "write the month as YYYY-MM"}
    cause = causes.get(problem["type"], problem["msg"].removeprefix("Value error, "))
    return ": ".join(part for part in (origin, ".".join(path), cause) if part)


def load_settings(config: Path | None = None, flags: dict[str, Any] | None = None) -> Settings:
    try:
        environment = EnvSettingsSource(_Environment)()
    except SettingsError as error:
        raise InputError(f'environment: {error}. Write lists as JSON, such as ["a", "b"].') from error
    layers = {
        str(config): _read_file(config) if config else {},
        "environment": environment,
        "command line": flags or {},
    }
    values: dict[str, Any] = {}
    for layer in layers.values():
        values = _merge(values, layer)
    try:
        return Settings(**values)
    except ValidationError as error:
        raise InputError("\n".join(_explain(problem, layers) for problem in error.errors())) from None
