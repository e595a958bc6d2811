"""As a worker's preload or as the command: a small graph counts as huge, with few sweeps and many checkpoints."""

from graphc._cli import main
from graphc_core.graph import arrays
from graphc_core.search.effort import EFFORTS, Effort
from graphc_core.search.local import annealing

SETTINGS = [
    (vars(arrays), "HUGE", 12_000),
    (vars(annealing), "_BATCH_ARCS", 1),
    (vars(annealing), "_CHECKPOINT_BATCHES", (1, 1)),
    (EFFORTS, "low", Effort(0, 8, 2, 8, 0.4)),
    (EFFORTS, "normal", Effort(0, 40, 10, 40, 0.4)),
]


def dask_setup(_):
    for names, name, value in SETTINGS:
        names[name] = value


if __name__ == "__main__":
    dask_setup(None)
    main()
