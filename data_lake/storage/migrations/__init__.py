"""Brings a store of an older format up to the current one.

A new optional column or a new table needs nothing here: files that lack it read as null. A migration is for a
change that would make old files read wrongly, such as a column with a new name, type or unit.

`Store` runs those that are due the first time it reads an older manifest, all in one transaction. Old files are
never altered. The new ones are put beside them, and then the manifest, which holds both the list of files and the
format number, is replaced in one step. A process killed before that step leaves the old store whole, and the next
one to open it starts again.
"""

from importlib import import_module
from typing import Any

from data_lake.storage.transaction import Transaction

# The module `format_<n>` leads from n - 1 to n. It must not use the tables' declarations, which will change.
FORMAT = 2


def migrate(transaction: Transaction, manifest: dict[str, Any]) -> None:
    for number in range(manifest["format"] + 1, FORMAT + 1):
        import_module(f"{__name__}.format_{number}").migrate(transaction, manifest)
