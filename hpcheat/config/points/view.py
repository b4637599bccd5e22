"""The settings of one grid point, seen from one section."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any


class SettingError(ValueError):
    """A key's value does not go with the others. The grid adds the file and the line."""

    def __init__(self, path: str, problem: str):
        super().__init__(f"{path} {problem}")
        self.path, self.problem = path, problem


@dataclass(frozen=True)
class View:
    """Hashable, so that a section which many points share is built once."""

    prefix: str
    items: tuple[tuple[str, Any], ...]

    @cached_property
    def values(self) -> dict[str, Any]:
        return dict(self.items)

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    def section(self, name: str) -> View:
        start = name + "."
        return View(self.prefix + start, tuple((k[len(start) :], v) for k, v in self.items if k.startswith(start)))

    def sections(self, name: str) -> dict[str, View]:
        inner = self.section(name)
        return {key: inner.section(key) for key in dict.fromkeys(k.partition(".")[0] for k, _ in inner.items)}

    def error(self, key: str, problem: str) -> SettingError:
        return SettingError((self.prefix + key).rstrip("."), problem)

    def expect(self, kind: str, needed: set[str], allowed: set[str]) -> None:
        """`kind` needs some keys, and takes some more. Any other would be ignored, so it is refused."""
        for key in self.values:
            if key not in needed | allowed:
                raise self.error(key, f"does not apply to {kind}. Remove it.")
        for key in sorted(needed - set(self.values)):
            raise self.error(key, f"is missing: {kind} needs it. Add it.")
