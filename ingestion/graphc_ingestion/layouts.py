"""The layouts that we know. A new one is one more entry in `LAYOUTS`; the first that fits wins."""

import functools
import re
from dataclasses import dataclass
from typing import Literal

Syntax = Literal["csv", "json", "blocks", "parquet", "attributes", "matrix", "matrix-market", "pajek", "netflix"]
Values = Literal["stars", "sign"]


@dataclass(frozen=True)
class Layout:
    """Where a row's source, target and value are, and what is known of them without looking."""

    name: str
    names: tuple[str, str, str] | None = None  # For each, its possible column names, best first.
    positions: tuple[int, int, int] = (0, 1, 2)  # When nothing is named.
    values: Values | None = None
    bipartite: bool | None = None
    quoting: bool = True
    anonymous: str | None = None  # A source id that stands for nobody in particular.


USERS = "user userid reviewerid reviewer customerid customer uid username"
ITEMS = "item itemid parentasin asin productid product movieid movie bookid isbn businessid iid"
_SOURCES = "source src from fromnodeid sourceid srcid fromid rater u node1 id1 startid"
_TARGETS = "target dst dest to tonodeid targetid dstid toid ratee tgt v node2 id2 endid"

LOG_ODDS = "matchweight logodds"
CERTAINLY_SIGNED = f"sign {LOG_ODDS}"
CERTAINLY_STARS = "overall starrating reviewscore"
VALUE_NAMES = f"sign {CERTAINLY_STARS} rating stars score weight value vote bookrating w"

RATINGS_2014 = Layout("ratings-2014", values="stars", bipartite=True)
RATINGS_2018 = Layout("ratings-2018", positions=(1, 0, 2), values="stars", bipartite=True)
KONECT = Layout("konect", quoting=False)
USER_ITEM = Layout("user-item", (USERS, ITEMS, VALUE_NAMES), bipartite=True)
SOURCE_TARGET = Layout("source-target", (_SOURCES, _TARGETS, VALUE_NAMES))
EDGE_LIST = Layout("edge-list")
NETFLIX = Layout("netflix", values="stars", bipartite=True)
NETWORKX = Layout("networkx", bipartite=False)
MATRIX, MATRIX_MARKET, PAJEK = Layout("matrix"), Layout("matrix-market"), Layout("pajek")

LAYOUTS = (
    Layout(
        "amazon-2013",
        ("reviewuserid", "productproductid", "reviewscore"),
        values="stars",
        bipartite=True,
        anonymous="unknown",
    ),
    Layout("reviews-2014", ("reviewerid", "asin", "overall"), values="stars", bipartite=True),
    Layout("amazon-2023", ("userid", "parentasin", "rating"), values="stars", bipartite=True),
    Layout("aws", ("customerid", "productid", "starrating"), values="stars", bipartite=True, quoting=False),
    Layout("kaggle", ("userid", "productid", "score"), values="stars", bipartite=True),
    Layout("wiki-rfa", ("src", "tgt", "vot"), values="sign", bipartite=False, anonymous=""),
    USER_ITEM,
    SOURCE_TARGET,
    RATINGS_2014,
    RATINGS_2018,
    KONECT,
    EDGE_LIST,
    NETWORKX,
    NETFLIX,
    MATRIX,
    MATRIX_MARKET,
    PAJEK,
)
FORMATS = (*(layout.name for layout in LAYOUTS), "csv", "json", "parquet")

AMAZON_USER = re.compile(r"A[0-9A-Z]{9,27}|#oc-\w+", re.IGNORECASE)
AMAZON_ITEM = re.compile(r"B[0-9A-Z]{9}|[0-9]{9}[0-9X]", re.IGNORECASE)


def without_type(name: str) -> str:
    """Return a column name without the `:type` that RecBole and Neo4j add."""
    return re.sub(r"(?i)(?<=\w):(token|float|double|int|long|string|boolean)(_seq)?$", "", name)


@functools.lru_cache(1 << 14)
def plain(name: str) -> str:
    """Return a column name without its type, case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", without_type(name).lower())


def find(wanted: str, names: list[str]) -> int | None:
    """Return the index in `names` of the first of the `wanted` names, which spaces separate, or None."""
    plain_names = [plain(name) for name in names]
    return next((plain_names.index(name) for name in wanted.split() if name in plain_names), None)
