"""Write the made-up film ratings that the tutorial uses: python examples/make_ratings.py [FOLDER]

There are three families of three genres each. A user mostly watches one genre, sometimes the rest of its family, and
seldom another family, whose films that user tends to dislike. No file says which genre a film or a user belongs to.
"""

import csv
import datetime
import itertools
import random
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

# Each genre's titles are all the ways to put one of its subjects into one of its patterns.
FAMILIES = [
    {
        "Orbit of {}|Starship to {}|The Moons of {}|Robots on {}": "Mars Titan Vega Neptune Sirius Europa Rigel Pluto",
        "The {} Dragon|Wizards of the {} Tower|The {} Sword|Elves of the {} Wood": "Amber Silver Iron Jade Crystal "
        "Golden Ivory Opal",
        "The Haunted {}|Ghosts in the {}|Curse of the {}|Zombie {}": "Attic Cellar Abbey Motel Lake Chapel Mill Crypt",
    },
    {
        "Murder at the {}|The {} Alibi|Detective at the {}|A Body in the {}": "Opera Library Marina Casino Embassy "
        "Museum Station Bank",
        "The {} Heist|Stealing the {}|The {} Job|The Great {} Robbery": "Diamond Crown Ruby Payroll Painting Pearl "
        "Bullion Emerald",
        "Sheriff of {} Creek|Outlaws of {} Canyon|Duel at {} Ridge|The {} Ranch": "Coyote Buffalo Cactus Eagle Snake "
        "Mustang Copper Vulture",
    },
    {
        "Love in {}|A Wedding in {}|One Kiss in {}|Hearts in {}": "Paris Rome Lisbon Vienna Venice Prague Kyoto "
        "Seville",
        "My Silly {}|Oops, the {}!|The Clumsy {}|Too Many {} Jokes": "Uncle Dentist Butler Parrot Neighbor Plumber "
        "Llama Mayor",
        "Singing in the {}|{}: The Musical|Dancing in the {}|The {} Waltz": "Snow Moonlight Garden Subway Harbor "
        "Desert Kitchen Meadow",
    },
]
USERS_PER_GENRE, RATINGS_PER_USER = 200, 20
FIRST_DAY, DAYS = datetime.date(2026, 1, 1), 60
# For a user's own genre, its family and any other film: how often the user picks from it, and the mean stars.
SHARES, MEAN_STARS = (0.65, 0.25, 0.10), (4.4, 3.8, 1.9)

Row = tuple[str, str, int, datetime.date]


def titles_of(patterns: str, subjects: str) -> list[str]:
    """Return the titles of one genre."""
    return [pattern.format(subject) for pattern in patterns.split("|") for subject in subjects.split()]


def ratings_by(user: str, shelves: Sequence[Sequence[str]], rng: random.Random) -> Iterator[Row]:
    """Yield one user's ratings of films from the three `shelves`, with no film twice."""
    seen: set[str] = set()
    for shelf in rng.choices(range(len(shelves)), SHARES, k=RATINGS_PER_USER):
        if (film := rng.choice(shelves[shelf])) not in seen:
            seen.add(film)
            stars = min(max(round(rng.gauss(MEAN_STARS[shelf], 0.8)), 1), 5)
            yield user, film, stars, FIRST_DAY + datetime.timedelta(rng.randrange(DAYS))


def write_csv(path: Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file with a header."""
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *rows])


def main(folder: Path) -> None:
    """Write `ratings.csv` and `titles.csv`."""
    rng = random.Random(0)
    families = [[titles_of(*genre) for genre in family.items()] for family in FAMILIES]
    titles = [title for family in families for genre in family for title in genre]
    ids = {title: f"f{number:03}" for number, title in enumerate(rng.sample(titles, len(titles)))}
    users, rows = itertools.count(), list[Row]()
    for family in families:
        kin = [title for genre in family for title in genre]
        for genre in family:
            shelves = genre, [one for one in kin if one not in genre], [one for one in titles if one not in kin]
            for _ in range(USERS_PER_GENRE):
                rows += ratings_by(f"u{next(users):04}", [[ids[one] for one in shelf] for shelf in shelves], rng)
    rng.shuffle(rows)
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(folder / "ratings.csv", "user,item,rating,date", sorted(rows, key=lambda row: row[3]))
    write_csv(folder / "titles.csv", "item,title", sorted((film, title) for title, film in ids.items()))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "."))
