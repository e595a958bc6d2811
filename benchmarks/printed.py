"""What the GraphC paper prints for the public graphs (Shebaro, Rusnak, Burtscher and Tešić, arXiv 2411.00249)."""

from pathlib import Path
from typing import Any, NamedTuple


class Printed(NamedTuple):
    name: str
    file: str
    pos_in: int  # Per cent.
    neg_out: int
    splits: int
    large_clusters: int  # Of five vertices or more.
    small_clusters: int
    seconds: float
    k: int | None  # For the spectral baselines, which the paper runs on the networks only.

    @property
    def cleaning(self) -> dict[str, Any]:
        """The 5-core rows are matched only when three stars count as negative."""
        return {} if self.k else {"neutral": "negative"}

    @property
    def options(self) -> dict[str, Any]:
        iterations, gamma = (1000, 2) if self.k else (50, 40)
        return {"method": "paper", "iterations": iterations, "gamma": gamma, **self.cleaning}


PRINTED = (
    Printed("Highland", "out.ucidata-gama", 93, 100, 2, 1, 2, 0.1, 3),
    Printed("Sampson25", "sampson25.csv", 70, 90, 3, 2, 2, 0.2, 4),
    Printed("Congress", "out.convote", 93, 100, 3, 2, 9, 0.77, 11),
    Printed("PPI", "ppi.csv", 81, 98, 16, 29, 887, 9, 10),
    Printed("BitcoinAlpha", "out.soc-sign-bitcoinalpha", 81, 86, 17, 14, 201, 14, 10),
    Printed("BitcoinOTC", "soc-sign-bitcoinotc.csv.gz", 82, 90, 10, 22, 518, 22, 20),
    Printed("Chess", "out.chess", 39, 84, 41, 46, 1014, 45, 30),
    Printed("TwitterRef", "twitterreferendum.txt.gz", 89, 100, 8, 4, 234, 446, 50),
    Printed("WikiRfa", "wikirfa.csv.gz", 61, 81, 24, 25, 1419, 83, 30),
    Printed("WikiElec", "wikielections.txt.gz", 70, 79, 25, 38, 1528, 60, 30),
    Printed("Epinions", "soc-sign-epinions.txt.gz", 80, 88, 237, 584, 27498, 2094, 100),
    Printed("Core Music", "ratings_Digital_Music_5.csv.gz", 52, 85, 14, 38, 746, 9.57, None),
    Printed("Core Video", "ratings_Instant_Video_5.csv.gz", 57, 85, 13, 26, 737, 5.54, None),
    Printed("Core Instruments", "reviews_Musical_Instruments_5.json.gz", 51, 93, 8, 20, 159, 1.9, None),
)


def present_in(folder: Path) -> list[tuple[Printed, Path]]:
    """The graphs that lie anywhere below `folder`."""
    return [(row, path.resolve()) for row in PRINTED if (path := next(folder.rglob(row.file), None))]
