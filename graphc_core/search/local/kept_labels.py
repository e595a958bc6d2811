"""Keep the labels of a sharded sweep on each worker, so that a phase costs it only the slices of the phase before."""

from collections.abc import Sequence
from typing import NamedTuple

from graphc_core.graph.arrays import Ints, Longs
from graphc_core.graph.ordering import sum_by
from graphc_core.graph.slices import Slice, gather, place
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.problem import Labels


@kernel
def _move_volumes(runs: Ints, chosen: Labels, labels: Labels, volumes: Longs, totals: Longs) -> None:
    """Move the volume of each vertex in a slice from the total of its label to that of the one it has `chosen`."""
    index = 0
    for run in range(0, len(runs), 2):
        for vertex in range(runs[run], runs[run] + runs[run + 1]):
            if chosen[index] != labels[vertex]:
                totals[labels[vertex]] -= volumes[vertex]
                totals[chosen[index]] += volumes[vertex]
            index += 1


class History(NamedTuple):
    """All that is needed to know the labels after some phases of one series of sweeps."""

    name: str  # Of the series.
    number: int  # Of phases so far.
    size: int
    before: Labels | None  # The labels before the first phase, until every vertex has been in one.
    phases: Sequence[Sequence[Slice]]  # Those that still count, oldest first.

    def current(self, volumes: Longs, label_count: int, space: Workspace) -> tuple[Labels, Longs]:
        """Return the labels, and each label's volume if there are `volumes`. They must not be changed.

        A worker that is new to the series, or has missed a phase, puts them together from all the slices.
        """
        number, labels, totals = space.kept.pop(self.name, (None, None, None))
        if number == self.number - 1:
            for one in self.phases[-1]:
                if len(volumes):
                    _move_volumes(*one, labels, volumes, totals)
                place(one, labels)
        elif number != self.number:
            space.kept.clear()
            slices = [one for phase in self.phases for one in phase]
            labels = (
                self.before.copy()
                if self.before is not None and not slices
                else gather(self.size, slices, space, self.before)
            )
            totals = sum_by(labels, label_count, volumes)
        space.keep(self.name, (self.number, labels, totals))
        return labels, totals
