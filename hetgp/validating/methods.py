"""The methods of `Model` that check it by refitting."""

import hetgp_core
from hetgp.frames import Library
from hetgp.tables import Encoding


class Validating:
    core: hetgp_core.Model
    encoding: Encoding
    _library: Library | None
