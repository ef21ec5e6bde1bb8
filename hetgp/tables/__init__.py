"""Bytes to a typed table to a design matrix. Nothing here knows of HTTP or storage."""

from hetgp.tables.design.encoding import Encoding
from hetgp.tables.design.feature import Feature
from hetgp.tables.design.inputs import Inputs, KnownNoise, encode, encode_json
from hetgp.tables.design.selection import InputRules
from hetgp.tables.design.training import TrainingData, choose_columns, training_data, update_data
from hetgp.tables.errors import TableError, TooLargeError
from hetgp.tables.files.decoding import decompress
from hetgp.tables.files.json_text import parse_json
from hetgp.tables.files.reader import parse_request, read_table, table_from_arrays, table_from_json
from hetgp.tables.options import Limits, ReadOptions
from hetgp.tables.table import Table

__all__ = [
    "Encoding",
    "Feature",
    "InputRules",
    "Inputs",
    "KnownNoise",
    "Limits",
    "ReadOptions",
    "Table",
    "TableError",
    "TooLargeError",
    "TrainingData",
    "choose_columns",
    "decompress",
    "encode",
    "encode_json",
    "parse_json",
    "parse_request",
    "read_table",
    "table_from_arrays",
    "table_from_json",
    "training_data",
    "update_data",
]
