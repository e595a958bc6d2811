"""As a worker's preload or as the command: a small graph counts as huge, with few sweeps and many checkpoints."""

from graphc._cli import main
from graphc_core.graph import arrays
from graphc_core.search import cold_search as annealing
from graphc_core.search import outline as refinement

SETTINGS = [
    (vars(arrays), "HUGE", 12_000),
    (vars(annealing), "_SLICE", 1),
    (vars(annealing), "_KEPT_SLICES", (1, 1)),
    (refinement.EFFORTS, "low", refinement.Effort(0, 8, 2, 8, 0.4)),
    (refinement.EFFORTS, "normal", refinement.Effort(0, 40, 10, 40, 0.4)),
]


def dask_setup(_):
    for names, name, value in SETTINGS:
        names[name] = value


if __name__ == "__main__":
    dask_setup(None)
    main()
