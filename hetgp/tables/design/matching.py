"""Finding a model's columns in a new table, by name or else by position."""

from hetgp.tables import names
from hetgp.tables.design.encoding import Encoding
from hetgp.tables.errors import TableError, count, list_names, quote
from hetgp.tables.table import Table


def find_columns(encoding: Encoding, table: Table) -> dict[str, int]:
    """The position of every feature that is needed, and of the model's other columns if there."""
    if not table.source.header:
        return _by_position(encoding, table)
    # Unused columns take part so that their `T` is not mistaken for the feature `t`.
    unused = [name for name in encoding.names if name in table.names]
    found = names.match(list(dict.fromkeys([*encoding.roles, *unused])), table.names)
    if lacking := [name for name in encoding.keys or encoding.feature_names if name not in found]:
        raise TableError(
            f"The data lacks the model's {'input' if len(lacking) == 1 else 'inputs'} "
            f"{list_names(lacking)}. Its columns are {list_names(table.names)}.",
            column=lacking[0],
        )
    return found


def _by_position(encoding: Encoding, table: Table) -> dict[str, int]:
    features = encoding.feature_names
    layouts = [features, list(encoding.offered)]
    width = len(table.names)
    target = {}
    if table.source.format == "arrays":
        if table.names[-1] == "y":
            width -= 1
            target = {encoding.target: width}
    else:
        layouts += [list(encoding.table_columns), [*features, encoding.target]]
        _refuse_split_decimals(encoding, table)
    for layout in [*layouts, encoding.keys]:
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
