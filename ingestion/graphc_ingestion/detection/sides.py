"""Judge from all the ids whether sources and targets are one kind of vertex, and whether they were once floats."""

from collections.abc import Sequence

import numpy as np

from graphc_ingestion.cleaning.block_stats import DECIMAL, INTEGER, ROUNDED_FLOAT, TEXT, WHOLE_FLOAT, IdOverlap, IdStats
from graphc_ingestion.dialect import Dialect
from graphc_ingestion.layouts import SOURCE_TARGET


def _forms(stats_by_block: Sequence[IdStats]) -> np.ndarray:
    """Return the counts of the ids' forms over all blocks, in a row for the sources and one for the targets."""
    return np.asarray(np.sum([id_stats.forms for id_stats in stats_by_block], axis=0))


def have_floats(stats_by_block: Sequence[IdStats], is_bipartite: bool) -> bool:
    """Say whether ids such as `2.0` should be read as the integers that they equal.

    They should if vertices of one kind have ids in both forms, `2` and `2.0`. They should not if those vertices also
    have ids such as `2.1`, or mostly text ids, since `2` and `2.0` may then be different vertices.
    """
    forms = _forms(stats_by_block)
    kinds = [kind for kind in (forms if is_bipartite else [forms.sum(axis=0)]) if kind[WHOLE_FLOAT]]
    are_numbers = all(not kind[DECIMAL] and 2 * kind[TEXT] <= kind.sum() for kind in kinds)
    return are_numbers and any(kind[INTEGER] for kind in kinds)


def rounding(id_stats: IdStats) -> str:
    """Return a warning if some ids are floats that have lost digits."""
    if not any(forms[ROUNDED_FLOAT] for forms in id_stats.forms):
        return ""
    return (
        "some ids are floats that have lost digits, so different vertices may have become one; "
        "export the ids again, as text or integers"
    )


def warning_about(dialect: Dialect, is_bipartite: bool, sides: IdOverlap, stats_by_block: Sequence[IdStats]) -> str:
    """Return a warning if the ids suggest that `is_bipartite` is wrong, and else an empty string.

    A bipartite reading is doubted if many ids are both sources and targets. Numeric ids overlap in any case, so for
    them the rows with two equal ids count too: user 7 rates item 7 by chance, whereas nobody rates themselves.
    """
    forms, self_pairs = _forms(stats_by_block).sum(axis=0), sum(id_stats.self_pairs for id_stats in stats_by_block)
    fewer, more = sorted((sides.sources, sides.targets))
    are_numbers, are_named_alike = 2 * forms[TEXT] < forms.sum(), dialect.layout == SOURCE_TARGET.name
    if is_bipartite:
        is_one_kind = sides.shared >= 0.6 * more and not self_pairs if are_numbers else sides.shared >= 0.1 * fewer
        return (is_one_kind or (are_named_alike and sides.shared >= 0.01 * fewer)) * (
            f"the rows are taken to link users to items, though {sides.shared:,} of the ids are on both sides; "
            "if those are the same vertices, pass --no-bipartite"
            + ", or --values sign if the values are positive weights"
            * (dialect.threshold is None and dialect.values == "stars")
        )
    by_chance = forms.sum() / 2 * sides.shared / max(fewer * more, 1)
    is_two_kinds = are_numbers and self_pairs >= max(0.3 * by_chance, 1) and more >= 1.2 * fewer
    return (bool(is_two_kinds) and not are_named_alike) * (
        "sources and targets are taken for one kind of vertex, and equal ids in a row for a self-loop; "
        "if they are users and items, pass --bipartite"
    )
