"""Finding a model's columns in a new table, by name or else by position."""

import numpy as np

from hetgp.tables import names
from hetgp.tables.design.encoding import Encoding
from hetgp.tables.design.feature import Feature
from hetgp.tables.errors import TableError, count, list_names, list_rows, quote
from hetgp.tables.table import Table
from hetgp.tables.values.dates import looks_like_date
from hetgp.tables.values.zones import without_offset


def find_columns(encoding: Encoding, table: Table) -> dict[str, int]:
    """The position of every feature that is needed, and of the model's other columns if there.

    A joined time is there under its own name, or else all of its parts are under theirs.
    """
    if not table.source.header or _lacked_names(encoding, table):
        return _by_position(encoding, table)
    # Unused columns take part so that their `T` is not mistaken for the feature `t`.
    unused = [name for name in encoding.names if name in table.names]
    wanted = [*encoding.written(encoding.roles), *encoding.roles, *unused]
    found = names.match(list(dict.fromkeys(wanted)), table.names)
    for feature in encoding.features:
        if feature.type == "timestamp" and not is_there(feature, found):
            _find_time(feature, table, found)
    needed = encoding.required
    if absent := [f for f in encoding.features if f.name in needed and not is_there(f, found)]:
        lacking = [n for n in encoding.written([f.name for f in absent]) if n not in found]
        raise TableError(
            f"The data lacks the model's {'input' if len(lacking) == 1 else 'inputs'} "
            f"{list_names(lacking)}. Its columns are {list_names(table.names)}.",
            column=lacking[0],
        )
    return found


def is_there(feature: Feature, found: dict[str, int]) -> bool:
    sources = feature.spelling.sources
    return feature.name in found or (bool(sources) and all(name in found for name in sources))


def without_skipped(encoding: Encoding, table: Table) -> Table:
    """Without the rows that `skip_after_header` took out at fit, if this table starts with them."""
    places = {name: position for position, name in enumerate(table.names)}
    skipped = 0
    for row in encoding.skipped if table.source.header_row else ():
        shared = [name for name in row if name in places]
        cells = ((table.cells[places[name]].shown(skipped), row[name]) for name in shared)
        if len(shared) > 1 and skipped + 1 < table.rows and all(a == b for a, b in cells):
            skipped += 1
    if not skipped:
        return table
    note = f"Skipped {list_rows(table.row_numbers[:skipped])}, as at fit."
    return table.take(np.arange(skipped, table.rows), note)


def _find_time(feature: Feature, table: Table, found: dict[str, int]) -> None:
    """Under a name with another UTC offset, or in one column where the fit had several."""
    free = {i: name for i, name in enumerate(table.names) if i not in found.values()}
    if feature.spelling.offset is not None:
        plain = {names.fold(without_offset(name)): i for i, name in free.items()}
        for name in feature.spelling.sources or [feature.name]:
            if name not in found and (key := names.fold(without_offset(name))) in plain:
                found[name] = plain[key]
    if is_there(feature, found):
        return
    clock = dict(feature.spelling.parts).get("clock", "")
    aliases = set(map(names.fold, feature.spelling.aliases))
    if others := [position for position, name in free.items() if names.fold(name) in aliases]:
        found[feature.name] = others[0]
    elif clock in found and looks_like_date(table.cells[found[clock]].shown(0)):
        found[feature.name] = found.pop(clock)


def _lacked_names(encoding: Encoding, table: Table) -> bool:
    """Whether the model was fitted on such a file without seeing its header."""
    unnamed = tuple(f"column_{i}" for i in range(1, len(table.names) + 1))
    is_file = table.source.header_row is not None
    return is_file and encoding.table_columns == unnamed and set(unnamed).isdisjoint(table.names)


def _by_position(encoding: Encoding, table: Table) -> dict[str, int]:
    features = encoding.feature_names
    layouts = [features, encoding.written(features), list(encoding.offered)]
    width, required = len(table.names), encoding.written(encoding.required)
    target = {}
    if table.source.format == "arrays":
        if table.names[-1] == "y":
            width -= 1
            target = {encoding.target: width}
    else:
        layouts += [list(encoding.table_columns), [*features, encoding.target]]
        layouts += [[*encoding.written(features), encoding.target]]
        _refuse_split_decimals(encoding, table)
    if exposure := encoding.sizes.get("exposure"):  # it comes after the inputs
        layouts = [[*features, exposure.name], [*required, exposure.name], *layouts]
    for layout in [*layouts, encoding.required, required]:
        if len(layout) == width:
            return {name: position for position, name in enumerate(layout)} | target
    raise TableError(
        f"The model has {count(len(features), 'input')} ({list_names(features)}), but each row "
        f"has {count(width, 'value')}. Give each row as a list in that order, or name the columns."
    )


def _refuse_split_decimals(encoding: Encoding, table: Table) -> None:
    """With no header, 2,5 is one number as well as an input and its target."""
    if len(encoding.features) > 1 or len(table.cells) != 2 or table.source.delimiter != ",":
        return
    whole, rest = (cells.text for cells in table.cells)
    digits_only = whole.str.contains("^-?[0-9]+$").all() and rest.str.contains("^[0-9]+$").all()
    if digits_only and table.overrides.decimal is None:
        raise TableError(
            f"Row {table.row_numbers[0]}, {quote(f'{whole[0]},{rest[0]}')}, could be one number "
            "or two. Add a header, or set `decimal` to ',' for one and '.' for two.",
            row=int(table.row_numbers[0]),
        )
