"""Configuration files as people save them: YAML, JSON or TOML in any usual encoding, checked against a schema."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from spancost.support.errors import ConfigError
from spancost.support.json_errors import describe

MAX_BYTES = 16 << 20
MAX_DEPTH = 20
MAX_VALUES = 1_000_000  # with every YAML alias expanded
_MAX_PROBLEMS = 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEADINGS = re.compile(r"(?im)(^|[,;\t])\W*(model|mark.?up)\W*[,;\t]|[,;\t]\W*mark.?up\W*$")
_LABELS = ("name", "account", "model", "extends", "provider")
_LEFT_OUT: dict[int | str, str] = {
    "period": ", which means all time. Write hour, day, month or all.",
    "per": ", which means one account for everyone.",
    "provider": ", which means every provider.",
}

Model = TypeVar("Model", bound=BaseModel)


def load(path: str, schema: type[Model], warnings: list[str], table: Callable[[str], object] | None = None) -> Model:
    """`table` turns the text of a CSV file into the document, for a schema that has such a form."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError(f"larger than the limit of {MAX_BYTES >> 20} MiB")
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise ValueError(f"a workbook is not read: save it as {'CSV' if table else 'YAML'}")
        text, suffix = decode(data, path, warnings), os.path.splitext(path)[1].lower()
        document = table(text) if table and _is_table(text, suffix) else _parse(text, suffix)
        _check_size(document)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    except RecursionError:
        raise ConfigError(f"{path}: nested more than {MAX_DEPTH} levels deep") from None
    except (ValueError, yaml.YAMLError) as error:
        raise ConfigError(f"{path}: {_describe(error)}") from None
    if document is None:
        raise ConfigError(f"{path}: the file is empty")
    checked = validate(document, schema, path)
    # Earlier releases took an empty key for one that is left out, so a file that has one must still open.
    warnings += (
        f"{path}: {_place(document, steps)}: empty, so it is read as if it were left out{_LEFT_OUT.get(steps[-1], '')}"
        for steps in islice(_empty_keys(document, ()), _MAX_PROBLEMS)
    )
    return checked


def _empty_keys(value: object, steps: tuple[int | str, ...]) -> Iterator[tuple[int | str, ...]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _empty_keys(inner, (*steps, str(key).strip().lower()))
    elif isinstance(value, list):
        for at, inner in enumerate(value):
            yield from _empty_keys(inner, (*steps, at))
    elif value is None and len(steps) > 1:
        yield steps


def validate(document: object, schema: type[Model], origin: str) -> Model:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        problems = [
            ": ".join(filter(None, (origin, _place(document, each["loc"]), _cause(each["type"], each["msg"]))))
            for each in error.errors(include_url=False, include_input=False)[:_MAX_PROBLEMS]
        ]
        raise ConfigError("\n".join(problems)) from None


def _cause(kind: str, message: str) -> str:
    return "should be a mapping of keys to values" if kind == "model_type" else message.removeprefix("Value error, ")


def _place(document: Any, steps: Iterable[int | str]) -> str:
    """Such as `models[2] (house-chat): prices.input`."""
    place = ""
    for step in steps:
        fields = (
            {str(key).strip().lower(): value for key, value in document.items()} if isinstance(document, dict) else {}
        )
        if isinstance(step, int) and isinstance(document, list) and step < len(document):
            document = document[step]
            entry = {str(key).lower(): value for key, value in document.items()} if isinstance(document, dict) else {}
            label = next((str(entry[key])[:80] for key in _LABELS if entry.get(key)), None)
            place += f"[{step}] ({label}): " if label else f"[{step}]"
        elif step != "[key]":
            document = fields.get(str(step))
            place += f"{'.' if place and not place.endswith(' ') else ''}{str(step)[:80]}"
    return place.removesuffix(": ")


def decode(data: bytes, path: str, warnings: list[str]) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise
        # Byte by byte, since a file that two editors have saved can be partly UTF-8.
        stray = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
        text = data.decode("utf-8", "surrogateescape").translate(stray)
        warnings.append(f"{path}: not UTF-8, so read as Windows-1252. Save it as UTF-8 if a name has other letters.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\u00a0", " ")
    return re.sub(r"\r\n?", "\n", text)


def _is_table(text: str, suffix: str) -> bool:
    """Spreadsheets save "Unicode text" as .txt, under which name YAML was always read too."""
    if suffix in (".yaml", ".yml", ".json", ".toml") or re.search(
        r"(?im)^\W*(models|aliases|adjustments|markups)\W*:", text
    ):
        return False
    return suffix in (".csv", ".tsv") or _HEADINGS.search(text) is not None


def _parse(text: str, suffix: str) -> object:
    if not text.strip():
        return None
    if suffix == ".toml":
        return tomllib.loads(text)
    if suffix == ".json":
        return json.loads(text, object_pairs_hook=_without_repeats)
    _check_yaml_size(text)
    return yaml.load(text, _Loader)


def _without_repeats(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    mapping: dict[Any, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"{str(key)[:60]!r} is given twice")
        mapping[key] = value
    return mapping


_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_SafeLoader):  # type: ignore[misc]
    """Leaves scalars as text, for the schema to read: YAML would take 010 for 8, 1:30 for 90 and `no` for false."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        # A mapping that others merge comes here again, and by then holds the keys that it overrides.
        if not getattr(node, "is_checked", False):
            node.is_checked = True  # type: ignore[attr-defined]
            try:
                _without_repeats([(key.value, None) for key, _ in node.value if isinstance(key, yaml.ScalarNode)])
            except ValueError as error:
                raise ValueError(f"line {node.start_mark.line + 1}: {error}") from None
        super().flatten_mapping(node)


def _check_yaml_size(text: str) -> None:
    """Count from the parser's events, so that an alias bomb or deep nesting is refused before anything is built."""
    anchors: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    values = 0
    for event in yaml.parse(text, _SafeLoader):
        values += anchors.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            anchors[anchor] = values - before
        if len(opened) > MAX_DEPTH:
            raise RecursionError
        if values > MAX_VALUES:
            raise ValueError(f"more than {MAX_VALUES:,} values, with aliases expanded")


def _check_size(document: object, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise RecursionError
    for value in document.values() if isinstance(document, dict) else document if isinstance(document, list) else ():
        if isinstance(value, dict | list):
            _check_size(value, depth + 1)


def _describe(error: Exception) -> str:
    if isinstance(error, yaml.MarkedYAMLError) and (mark := error.problem_mark):
        hint = ", such as a tab or a backtick" if "cannot start any token" in str(error.problem) else ""
        return f"line {mark.line + 1}, column {mark.column + 1}: {error.problem}{hint}"
    return describe(error) if isinstance(error, json.JSONDecodeError) else str(error)
