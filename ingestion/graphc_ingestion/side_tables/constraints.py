"""Read `--constraints`: pairs of ids that must share a cluster, or must not."""

import hashlib
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_ingestion.cleaning.rows import joined_id
from graphc_ingestion.detection import names as naming
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import find
from graphc_ingestion.readers.fields import numbers_in
from graphc_ingestion.side_tables.table import SideTable, Source, read_tables

KINDS = ("source_kind", "target_kind")
SCHEMA = pa.schema(dict.fromkeys(("source", "target", *KINDS), pa.large_binary()) | {"sign": pa.int8()})


def _columns_of(table: SideTable) -> dict[str, int]:
    """Return where a table has the source, the target and the sign, and any kinds and tables of the two ends."""
    names = table.names
    if not names and table.framing.width == 3:
        return {"source": 0, "target": 1, "sign": 2}
    found = {
        title: at
        for title in ("source", "target", "sign", *KINDS)
        if (at := find(title.replace("_", ""), names)) is not None
    }
    others = [at for at, name in enumerate(names) if at not in found.values() and not naming.is_index(name)]
    if not found.keys() & {"source", "target"} and (ends := naming.ends_among(names, others)):
        found |= dict(zip(("source", "target"), ends, strict=True))
        found |= {
            f"{end} table": at
            for end, own in zip(("source", "target"), naming.tables_of_ends(names, ends), strict=True)
            for at in own
        }
    if not found.keys() >= {"source", "target", "sign"} or len(found.keys() & set(KINDS)) == 1:
        raise InputError(
            f"{table.file}: --constraints needs the columns source, target and sign, and in a bipartite graph also "
            f"source_kind and target_kind; but {table.listed()}."
        )
    return found


def _constraints_in(table: SideTable) -> Iterator[pa.Table]:
    """Yield the constraints of a table, a batch at a time."""
    columns = _columns_of(table)
    for fields in table.whole_rows(columns):
        found = dict(zip(columns, fields, strict=True))
        signs = numbers_in(found["sign"], has_words=True)
        if len(odd := np.flatnonzero(np.abs(signs) != 1)):
            text = found["sign"][odd[0]].as_py().decode(errors="replace")
            raise InputError(
                f"{table.file}: a constraint's sign is 1 for the same cluster or -1 for different ones, not {text!r}."
            )
        ends = [
            joined_id([found[part] for part in (f"{end} table", end) if part in found]) for end in ("source", "target")
        ]
        kinds = [found.get(title, pa.repeat(pa.scalar(b"", pa.large_binary()), len(signs))) for title in KINDS]
        yield pa.table([*ends, *kinds, signs.astype(np.int8)], schema=SCHEMA)


def constraint_batches(source: Source) -> Iterator[pa.Table]:
    """Yield a file's constraints as tables with the columns of `SCHEMA`. Kinds that it does not give are empty."""
    return read_tables(source, "source target sign", _constraints_in, has_blanks=True)


def fingerprint_of(rows: pa.Table) -> str:
    """Return a digest of some constraints that does not depend on the order of their rows."""
    texts = [rows[name].combine_chunks() for name in ("source", "target", *KINDS)]
    signs = rows["sign"].combine_chunks().cast(pa.large_string()).cast(pa.large_binary())
    lines = pc.binary_join_element_wise(*texts, signs, pa.scalar(b"\0", pa.large_binary())).unique().sort()
    return hashlib.sha256(b"\0".join(lines.to_pylist())).hexdigest()[:16]
