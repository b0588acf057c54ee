"""Tables inside JSON: lists of records or of rows, objects keyed by date, and columns side by side."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from data_lake.errors import UserError
from data_lake.reading.formats.memory import MemoryGrid
from data_lake.reading.formats.unpacking import too_large
from data_lake.reading.grid import Decision, NotATableError
from data_lake.reading.times.stamps import could_be_date
from data_lake.reading.vocabulary import role_of

Table = list[list[str]]
_MAX_BYTES, _MAX_COLUMNS, _MAX_DEPTH = 2**28, 5000, 8


def json_grid(path: Path, encoding: str, wanted: str | None) -> MemoryGrid:
    """`wanted` is the path of keys to one of several tables, such as `data.SPY`."""
    if path.stat().st_size > _MAX_BYTES:
        raise too_large(f"more than {_MAX_BYTES // 2**20} MiB of JSON")
    document = _parse(path.read_text(encoding, errors="replace"))
    tables = {name or "top": table for name, table in _tables(document, "", 0) if _is_dated(table)}
    if not tables:
        raise NotATableError("It is JSON without a table of dated rows: perhaps an error message.")
    longest = max(map(len, tables.values()))
    names = [name for name, table in tables.items() if len(table) - 1 > (longest - 1) / 4]
    if wanted is not None:
        names = [name for name in tables if wanted in (name, name.rpartition(".")[2])]
    if len(names) != 1:
        raise UserError(f"Its JSON holds the tables {', '.join(list(tables)[:20])}. Name one with --sheet.")
    decisions = [Decision("format", "JSON"), Decision("table", names[0], "--sheet")]
    return MemoryGrid(tables[names[0]], ",", decisions)


def _parse(text: str) -> Any:
    """One document, or one on each line. Numbers stay as they are written."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object)
    try:
        return decoder.decode(text)
    except (ValueError, RecursionError) as error:
        with suppress(ValueError, RecursionError):
            return [decoder.decode(line) for line in text.split("\n") if line.strip()]
        raise NotATableError(f"It is damaged JSON ({error}). Download or export it again.") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise UserError(f"Its JSON has the key {key!r} twice in one object. Remove one of them.")
    return found


def _tables(node: Any, path: str, depth: int, parent: Any = None) -> Iterator[tuple[str, Table]]:
    if not isinstance(node, dict | list) or not node or depth > _MAX_DEPTH:
        return
    name = path.rpartition(".")[2] or "value"
    table = _from_object(node, name) if isinstance(node, dict) else _from_list(node, parent)
    if table and _is_dated(table):
        yield path, table
        return
    for key, child in node.items() if isinstance(node, dict) else enumerate(node[:100]):
        step = path if isinstance(node, list) and len(node) == 1 else f"{path}.{key}".lstrip(".")
        yield from _tables(child, step, depth + 1, node)


def _from_list(items: list[Any], parent: Any) -> Table | None:
    if _mostly(items, dict):
        if any(_holds_rows(item) for item in items[:10]):
            return None
        return _from_records([_flat(item) if isinstance(item, dict) else {} for item in items])
    rows = [item if isinstance(item, list) else [item] for item in items]
    if not _mostly(items, list) or not _is_plain(rows[0]):
        return None
    width, siblings = len(rows[0]), parent if isinstance(parent, dict) else {}
    names = next(filter(None, (_as_names(value, width) for value in siblings.values())), None)
    if _as_names(rows[0], width):
        names, rows = list(map(_text, rows[0])), rows[1:]
    table = [names or [""] * width, *([_text(cell) for cell in row] for row in rows)]
    if isinstance(index := siblings.get("index"), list) and len(index) == len(rows):
        return [[_text(label), *row] for label, row in zip(["", *index], table, strict=True)]
    return table


def _from_object(node: dict[str, Any], name: str) -> Table | None:
    if _are_row_keys(node):
        if any(_holds_rows(value) for value in list(node.values())[:10]):
            return None
        cells = (_flat(value) if isinstance(value, dict | list) else {name: value} for value in node.values())
        return _from_records([{"": key} | row for key, row in zip(node, cells, strict=True)])
    keyed = {key: value for key, value in node.items() if isinstance(value, dict) and _are_row_keys(value)}
    if keyed and all(_is_plain(list(column.values())) for column in keyed.values()):
        keys = dict.fromkeys(key for column in keyed.values() for key in column)
        return _from_records(
            [{"": key} | {n: column.get(key) for n, column in keyed.items()} for key in keys]
        )
    if not any(isinstance(value, list) and _has_dates(value) for value in node.values()):
        return None
    # pandas calls a series' values `data`, which in several languages means the date.
    columns = [
        ("value" if key == "data" and "index" in node else key, values) for key, values in _columns(node, 0)
    ]
    height = max(len(values) for _, values in columns)
    if uneven := [key for key, values in columns if height / 2 < len(values) < height and role_of(key)]:
        raise UserError(f"Its JSON list {uneven[0]!r} is shorter than the others. Export it again.")
    full = [[key, *map(_text, values)] for key, values in columns if len(values) == height]
    return [list(row) for row in zip(*full, strict=True)] if len(full) > 1 else None


def _columns(node: Any, depth: int) -> Iterator[tuple[str, list[Any]]]:
    """The lists of plain values at any depth."""
    if isinstance(node, list) and len(node) == 1 and depth < _MAX_DEPTH:
        yield from _columns(node[0], depth + 1)
    elif isinstance(node, dict) and depth < _MAX_DEPTH:
        for key, value in node.items():
            if isinstance(value, list) and _is_plain(value):
                yield _text(key), value
            else:
                yield from _columns(value, depth + 1)


def _from_records(records: list[dict[str, Any]]) -> Table | None:
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) > _MAX_COLUMNS:
        return None
    return [list(map(_text, names)), *([_text(record.get(name)) for name in names] for record in records)]


def _flat(record: dict[str, Any] | list[Any]) -> dict[str, Any]:
    """An inner object's fields are named like `bid.close`, unless it is the only one and has several."""
    if isinstance(record, list):
        return {f"column {place}": value for place, value in enumerate(record, 2)}
    inner = [value for value in record.values() if isinstance(value, dict)]
    if len(inner) == 1 and len(inner[0]) > 2 and not inner[0].keys() & record.keys():
        return record | inner[0]
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
    return flat


def _as_names(value: Any, width: int) -> list[str] | None:
    if not isinstance(value, list) or len(value) != width:
        return None
    names = [_text(item.get("name") if isinstance(item, dict) else item) for item in value]
    return names if all(name.strip("-+.eE0123456789") and not could_be_date(name) for name in names) else None


def _holds_rows(node: Any) -> bool:
    values = node.values() if isinstance(node, dict) else []
    return any(
        (isinstance(value, list) and (not _is_plain(value) or _has_dates(value)))
        or (isinstance(value, dict) and (_are_row_keys(value) or _holds_rows(value)))
        for value in values
    )


def _are_row_keys(node: dict[str, Any]) -> bool:
    keys = list(node)[:20]
    return bool(keys) and sum(key.isdecimal() or could_be_date(key) for key in keys) > len(keys) / 2


def _has_dates(values: list[Any]) -> bool:
    return _is_plain(values) and sum(could_be_date(_text(v)) for v in values[:20]) > len(values[:20]) / 2


def _is_dated(table: Table) -> bool:
    columns = list(zip(*(row for row in table[1:21] if len(row) == len(table[0])), strict=True))
    return len(columns) > 1 and any(_has_dates(list(column)) for column in columns)


def _is_plain(values: list[Any]) -> bool:
    return not any(isinstance(value, dict | list) for value in values[:20])


def _mostly(items: list[Any], kind: type) -> bool:
    return sum(isinstance(item, kind) for item in items) > len(items) / 2


def _text(value: Any) -> str:
    if value is None or isinstance(value, dict | list):
        return ""
    return str(value).strip().encode(errors="replace").decode()
