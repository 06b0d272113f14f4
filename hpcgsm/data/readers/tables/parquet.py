"""The cells of a Parquet file, or of a folder of them, as text."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from hpcgsm.base.errors import InputError
from hpcgsm.base.extras import imported
from hpcgsm.base.text import File, tidy
from hpcgsm.data.readers import containers
from hpcgsm.data.readers.tables.grid import Grid, Row, grid_of

CELLS_AT_ONCE = 500_000
INDEX = "__index_level_"  # which pandas calls an index that has no name


def is_parquet(file: File) -> bool:
    if file.path.is_dir():
        return file.path.suffix == ".parquet" or any(file.path.glob("*=*/**/*.parquet"))
    return containers.start_of(file).startswith(b"PAR1")


def _rows(table: Any, names: list[str]) -> Iterator[Row]:
    line, size = 0, max(1, CELLS_AT_ONCE // len(names))
    for batch in table.to_batches(
        columns=names, batch_size=size, batch_readahead=0, fragment_readahead=0, use_threads=False
    ):
        for cells in zip(*(own.cast("string").fill_null("").to_pylist() for own in batch.columns), strict=True):
            yield (line := line + 1), list(cells)


@contextmanager
def open_parquet(file: File) -> Iterator[Grid]:
    arrow = imported("pyarrow", "parquet", f"Reading {file}, which is in Parquet,")
    from pyarrow import dataset

    with ExitStack() as stack:
        plain = file if file.path.is_dir() else stack.enter_context(containers.uncompressed(file))
        try:
            table = dataset.dataset(plain.path, format="parquet", partitioning="hive")
            kinds = arrow.types
            names = [own.name for own in table.schema if not (kinds.is_nested(own.type) or own.name == "geometry")]
            if not names:
                raise InputError(f"{file} is empty.")
            names.sort(key=lambda name: not name.startswith(INDEX))
            yield grid_of(["" if own.startswith(INDEX) else tidy(own) for own in names], _rows(table, names), "Parquet")
        except (arrow.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"Cannot read {file} as Parquet: {error}") from None
