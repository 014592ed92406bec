"""The files that a model's arrays and series name, and the document with their values inlined."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from uq.formats.language.document import Field
from uq.formats.tables.grid import locate
from uq.formats.tables.source import KEYS, TableFile


class DataFiles:
    """A record of the files that were read for one model."""

    def __init__(self) -> None:
        self.opened: list[TableFile] = []
        self._contents: dict[tuple[str | int, ...], dict[str, Any]] = {}

    def open(self, keys: Mapping[str, Field]) -> TableFile:
        """The file that a table of keys names. It must exist."""
        file = TableFile.named_by(keys)
        # Unlike Path's methods, this does not raise for a name that the system cannot hold.
        if file.frame is None and not os.path.isfile(locate(file.path)[0]):  # noqa: PTH113
            remedy = "Give its path from the folder of the model file."
            raise file.keys["file"].error(f"there is no file '{str(file.path)[:200]}'", remedy)
        self.opened.append(file)
        return file

    def record(self, table: Field, **contents: list[Any]) -> None:
        """Note the keys, such as `value`, that can take the place of this table's file."""
        self._contents[table.path] = contents

    def inlined(self, field: Field) -> Any:
        """A valid document in the types that JSON has, with recorded values in place of files."""
        field = field.substituted
        if field.is_table:
            contents = self._contents.get(field.path, {})
            dropped = ("file", "column", *KEYS) if contents else ()
            kept = {key: entry for key, entry in field.entries().items() if key not in dropped}
            return {key: self.inlined(entry) for key, entry in kept.items()} | contents
        if field.is_list:
            return [self.inlined(entry) for entry in field.elements()]
        value = field.value.item() if isinstance(field.value, np.generic) else field.value
        return str(value) if isinstance(value, float) and math.isinf(value) else value
