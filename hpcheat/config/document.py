"""YAML as a tree of dictionaries, lists and strings that remembers its line numbers.

Every scalar stays text until the schema knows what it should be, so YAML's own guesses
(`010` as eight, `1:30` as ninety, `no` as false, `1e-3` as a string) never apply.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hpcheat.config import limits
from hpcheat.config.functions import UserFunction
from hpcheat.config.text import files
from hpcheat.config.text.scalars import DECIMAL_COMMA, normal
from hpcheat.errors import InputError, printable

LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
PLAIN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq"))}
# The sections whose names keep their spelling.
NAMED_SECTIONS = ("system.parts", "system.observables", "system.correlations", "derived")
TAB_WIDTHS = (2, 4, 8)


def _key(section: str, typed: str) -> str:
    """The name of a parameter keeps its case, as T and t do on paper."""
    return unicodedata.normalize("NFC", typed.strip()) if section in ("parameters", "optimise.vary") else normal(typed)


@dataclass
class Document:
    name: str
    text: str = ""
    folder: Path = Path()  # where the files that it names are looked for
    tree: Any = None
    places: dict[str, str] = field(default_factory=dict)  # by dotted path: "file:line"
    spellings: dict[str, str] = field(default_factory=dict)  # by dotted path: a name as typed, if it has capitals
    overrides: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def describe(self, path: str, problem: str) -> str:
        """Where, which key and what is wrong. A key that is absent gets its section's line."""
        known = path
        while known and known not in self.places:
            known = known.rpartition(".")[0]
        return f"{self.places.get(known, self.name)}: {printable(path) or 'the input'} {problem}"

    def note_spelling(self, path: str, typed: str) -> None:
        section, _, name = path.rpartition(".")
        if section in NAMED_SECTIONS and (spelling := unicodedata.normalize("NFC", typed.strip())) != name:
            self.spellings[path] = spelling

    def has(self, path: str) -> bool:
        """Whether the user gave this key."""
        node = self.tree
        for part in path.split("."):
            if isinstance(node, list):
                node = node[int(part)]
            elif part in node:
                node = node[part] or {}
            elif not part.isdecimal():  # one section may stand for a list of one
                return False
        return True

    def override(self, assignment: str) -> None:
        """Apply one `--set key=value`."""
        key, equals, value = assignment.partition("=")
        parts, place = list[str](), f"--set {assignment}"
        for part in key.split("."):
            parts.append(_key(".".join(parts[:3]), part))
            self.note_spelling(".".join(parts), part)
        if not equals or not all(parts) or len(parts) > limits.NESTING:
            raise InputError(f"{place}: write it as key=value, such as --set bath.alpha=0.2")
        path, node = ".".join(parts), self.tree
        self.places = {known: at for known, at in self.places.items() if not known.startswith(path + ".")}
        for depth, part in enumerate(parts):
            here = ".".join(parts[: depth + 1])
            if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
                index: Any = int(part)
            elif isinstance(node, dict):
                index = part
                if node.get(part) is None:
                    node[part], self.places[here] = {}, place
            else:
                raise InputError(f"{place}: the input has no {here}. Set the whole of {here.rpartition('.')[0]}.")
            if here == path:
                node[index] = _Parser(self, files.tidy(value), place).document(path)
            node = node[index]
        self.places[path] = place
        self.overrides.append(assignment)


def from_file(path: Path) -> Document:
    document = Document(str(path), files.decode(files.read_bytes(path, limits.INPUT_BYTES), str(path)), path.parent)
    document.tree = _parsed(document, files.tidy(document.text))
    if document.tree is None:
        raise InputError(f"{path}: the input is empty. It needs the sections system, bath and time.")
    if not isinstance(document.tree, dict):
        raise InputError(f"{path}:1: the input must be sections such as `system:`, `bath:` and `time:`, in YAML.")
    return document


def _parsed(document: Document, source: str) -> Any:
    """YAML forbids tabs as indentation. They are taken if the input means the same at any width of a tab."""
    try:
        return _Parser(document, source).document("")
    except InputError as error:
        if "\t" not in source:
            raise
        readings: list[Any] = []
        for width in TAB_WIDTHS:
            document.warnings.clear()
            try:
                readings.append(_Parser(document, source.expandtabs(width)).document(""))
            except InputError as other:
                readings.append(str(other))
        if any(reading != readings[0] for reading in readings):
            raise error from None
        return _Parser(document, source.expandtabs()).document("")


def from_mapping(settings: Mapping[str, Any]) -> Document:
    document = Document("settings")
    functions: dict[int, UserFunction] = {}  # by their id, so that one function in two places is sampled once

    def plain(value: Any, depth: int, path: str = "") -> Any:
        if depth > limits.NESTING:
            raise InputError(f"settings: nested deeper than the limit of {limits.NESTING} levels.")
        if isinstance(value, Mapping):
            names = {key: _key(path[1:], str(key)) for key in value}
            for key, name in names.items():
                document.note_spelling(f"{path[1:]}.{name}", str(key))
            result = {names[key]: plain(item, depth + 1, f"{path}.{names[key]}") for key, item in value.items()}
            if len(result) < len(value):
                raise InputError(f"settings: a key is repeated among {', '.join(map(str, value))}. Keep one.")
            return result
        if callable(getattr(value, "full", None)):  # as QuTiP's operators and states have
            matrix = np.asarray(value.full())
            return (matrix.conj().T if getattr(value, "isbra", False) else matrix).tolist()
        if isinstance(value, np.ndarray | np.generic):
            return plain(value.tolist(), depth, path) if value.dtype == object else value.tolist()
        if isinstance(value, list | tuple | range):
            return [plain(item, depth + 1, f"{path}.{k}") for k, item in enumerate(value)]
        if callable(value):
            return functions.setdefault(id(value), UserFunction(value, path[1:]))
        return str(value) if isinstance(value, Path) else value

    document.tree = plain(settings, 0)
    return document


class _Parser:
    """Works on the stream of events, so that a limit is met before the memory is spent."""

    def __init__(self, document: Document, source: str, place: str = ""):
        self.target, self.source, self.fixed_place = document, source, place
        self.anchors: dict[str, list[Any]] = {}  # the events of each anchored value
        self.seen: list[Any] = []
        self.in_alias = False

    def document(self, path: str) -> Any:
        try:
            events = yaml.parse(self.source, Loader=LOADER)
            values = []
            for event in events:
                if isinstance(event, yaml.DocumentStartEvent):
                    values.append(self._value(next(events), events, path, 0))
                    if len(values) > 1 and values[-1] is not None:
                        raise self._error(event, "a second document starts here. Keep one input to a file.")
        except yaml.YAMLError as error:
            raise self._syntax_error(error) from None
        return values[0] if values else None

    def _place(self, line: int) -> str:
        return self.fixed_place or f"{self.target.name}:{line + 1}"

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self._place(event.start_mark.line)}: {printable(problem)}")

    def _syntax_error(self, error: yaml.YAMLError) -> InputError:
        if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
            return InputError(f"{self._place(0)}: the input holds control characters. Save it as plain text.")
        lines = self.source.split("\n")
        line = min(error.problem_mark.line, len(lines) - 1)
        if "\t" in lines[line]:
            return InputError(
                f"{self._place(line)}: this line holds a tab, whose width would change the meaning. Use spaces."
            )
        since = f" ({error.context}, from line {error.context_mark.line + 1})" if error.context_mark else ""
        remedy = "Check the indentation, the brackets and the space after each colon."
        return InputError(f"{self._place(line)}: not valid YAML: {error.problem}{since}. {remedy}")

    def _value(self, event: Any, events: Iterator[Any], path: str, depth: int) -> Any:
        if depth > limits.NESTING:
            raise self._error(event, f"nested deeper than the limit of {limits.NESTING} levels. Flatten the input.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(event, f"{path}: the alias *{event.anchor} has no finished anchor above it.")
            replay, outer, self.in_alias = iter(self.anchors[str(event.anchor)]), self.in_alias, True
            value, self.in_alias = self._value(next(replay), replay, path, depth), outer
            return value
        first = len(self.seen)
        self.seen.append(event)
        if first > limits.VALUES:
            raise self._error(event, f"past the limit of {limits.VALUES:,} values, aliases expanded. Use ranges.")
        if event.tag not in PLAIN_TAGS:
            raise self._error(event, f"{path}: the YAML tag {event.tag} is not allowed. Remove it.")
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value.lower() in ("", "~", "null") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(events, path, depth + 1)
        else:
            value = self._mapping(events, path, depth + 1)
        if event.anchor and not self.in_alias:
            self.anchors[event.anchor] = self.seen[first:]
        return value

    def _members(self, events: Iterator[Any]) -> Iterator[Any]:
        while not isinstance(event := next(events), yaml.CollectionEndEvent):
            yield event
        self.seen.append(event)

    def _sequence(self, events: Iterator[Any], path: str, depth: int) -> list[Any]:
        items: list[Any] = []
        previous: Any = None
        tight, spaced = [], False
        for event in self._members(events):
            self.target.places[f"{path}.{len(items)}"] = self._place(event.start_mark.line)
            items.append(self._value(event, events, f"{path}.{len(items)}", depth))
            if all(isinstance(neighbour, yaml.ScalarEvent) for neighbour in (previous, event)):
                if event.start_mark.index > previous.end_mark.index + 1:
                    spaced |= event.start_mark.line == previous.end_mark.line
                elif re.fullmatch(r"[-−+]?\d+,\d+([eE].*)?", pair := f"{previous.value},{event.value}"):
                    tight.append(pair)
            previous = event
        if tight and "." not in "".join(map(str, items)):
            if spaced or any(re.search(r",0\d", pair) for pair in tight):
                raise self._error(previous, f"{path} has {tight[0]}, which looks like a decimal comma. {DECIMAL_COMMA}")
            if len(items) == 2 and tight[0].startswith("0,") and not path.rpartition(".")[2].isdecimal():
                self.target.warnings.append(
                    self.target.describe(path, f"reads [{tight[0]}] as two values. {DECIMAL_COMMA}")
                )
        return items

    def _mapping(self, events: Iterator[Any], path: str, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._members(events):
            typed = self._value(event, events, path, depth)
            if not isinstance(typed, str):
                raise self._error(event, f"{path or 'the input'} has a key that is not a name. Write `key: value`.")
            key = _key(path, typed)
            here = f"{path}.{key}" if path else key
            if key in own:
                raise self._error(event, f"{here} is repeated; it is also at {self.target.places[here]}. Keep one.")
            if key == "<<":
                value = self._value(next(events), events, here, depth)
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self._error(event, f"{here} must be the alias of a section.")
                    merged = source | merged
                continue
            self.target.places[here] = self._place(event.start_mark.line)
            self.target.note_spelling(here, typed)
            value = self._value(next(events), events, here, depth)
            if value is None and own and re.fullmatch(r"\d+(e.*)?", key):
                last = list(own)[-1]
                problem = f"is {own[last]},{typed}, with a decimal comma. {DECIMAL_COMMA}"
                raise self._error(event, f"{path}.{last} {problem}")
            own[key] = value
        return merged | own
