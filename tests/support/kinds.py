"""Random graphs, written in each kind of form that other people's files have."""

import csv
import random

import networkx as nx
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

from tests.support import forms
from tests.support.graphs import random_graph

WORDS = [("+", "-"), ("positive", "negative"), ("Trust", "Distrust"), ("TRUE", "FALSE"), ("friend", "foe"), ("t", "f")]
KINDS = {}


def kind(is_clear=True):
    """Each writes `draw`'s graph to `path`, and returns its edges and whether it is bipartite."""
    return lambda write: KINDS.setdefault(write.__name__, (write, is_clear))[0]


class Draw(random.Random):
    def sized(self, size, extra):
        self.size, self.extra = size, extra
        return self

    def signed(self, name=None, first=1):
        """Of one kind of vertex, in any direction, and with both signs."""
        name = name or (lambda vertex: vertex + first)
        edges = [
            (*self.sample((name(u), name(v)), 2), s) for u, v, s in random_graph(self.random(), self.size, self.extra)
        ]
        self.shuffle(edges)
        return [(u, v, (1, -1)[at] if at < 2 else sign) for at, (u, v, sign) in enumerate(edges)]

    def rated(self, scale=(1, 2, 3, 4, 5)):
        """Users and items both count from 1."""
        pairs = {(self.randint(1, self.size), self.randint(1, 2 * self.size)) for _ in range(2 * self.extra)} | {(1, 1)}
        pairs = self.sample(sorted(pairs), len(pairs))
        return [(*pair, scale[-at] if at < len(scale) else self.choice(scale)) for at, pair in enumerate(pairs)]


def frame(rows, names=None):
    return pd.DataFrame(rows, columns=names and names.split())


def above(rows, threshold):
    return [(u, v, 1 if value >= threshold else -1) for u, v, value in rows]


def as_graph(edges, name="weight"):
    return nx.from_edgelist([(u, v, {name: sign}) for u, v, sign in edges])


def square(edges):
    return nx.to_numpy_array(graph := as_graph(edges), sorted(graph))


def save(table, path, draw):
    """In any syntax that keeps names."""
    draw.choice(
        [
            lambda: table.to_csv(path, index=False),
            lambda: table.to_csv(path, sep="\t"),
            lambda: table.to_parquet(path),
            lambda: table.to_json(path, orient="records", lines=True),
        ]
    )()


@kind()
def a_user_and_something_else(draw, path):
    rows = draw.rated((-9.5, 4.25, -1.5, 7))
    table = frame(rows, draw.choice(["userId jokeId rating", "customer_id hotel_id score", "voter bill vote"]))
    save(table[draw.sample(list(table), 3)], path, draw)
    return above(rows, 0), True


@kind(is_clear=False)
def unnamed_users_and_items_with_signs(draw, path):
    rows = draw.sized(max(draw.size, 25), max(draw.extra, 70)).rated((-1, 1))  # Nothing tells in a dozen rows.
    np.savetxt(path, rows, "%d")
    return rows, True


@kind()
def positive_weights(draw, path):
    most = draw.choice([5, 300])
    rows = [(u, v, draw.randint(1, most)) for u, v, _ in draw.signed()]
    save(frame(rows, "source target weight"), path, draw)
    return above(rows, 0), False


@kind(is_clear=False)
def people_rating_people(draw, path):
    names = draw.choice(["rater ratee rating", "user_id friend_id stars", "from_user to_user score", None])
    rows = [(u, v, draw.randint(1, 2) + 3 * (sign > 0)) for u, v, sign in draw.signed(None if names else "p{}".format)]
    frame(rows, names).to_csv(path, index=False, header=bool(names))
    return above(rows, 3), False


@kind(is_clear=False)
def one_to_ten(draw, path):
    rows, has_names = draw.rated(range(1, 11)), draw.random() < 0.5
    frame(rows, "user item rating").to_csv(path, index=False, header=has_names)
    return above(rows, 5.5), True


@kind(is_clear=False)
def probabilities(draw, path):
    rows = [(u, v, 0.5 + sign * draw.uniform(0.01, 0.5)) for u, v, sign in draw.signed()]
    save(frame(rows, draw.choice(["id_l id_r match_probability", "source target weight", "a b p"])), path, draw)
    return above(rows, 0.5), False


@kind(is_clear=False)
def zero_and_one(draw, path):
    edges = draw.signed()
    save(
        frame([(u, v, int(s > 0)) for u, v, s in edges], f"src dst {draw.choice(['sign', 'label', 'weight'])}"),
        path,
        draw,
    )
    return edges, False


@kind(is_clear=False)
def a_mark_for_not_rated(draw, path):
    scale, threshold = draw.choice([((1, 2, 3, 4, 5), 3), ((1, 3, 4, 6, 8, 10), 5.5)])
    mark = draw.choice([-1, 0, 99])
    rows = draw.rated((mark, *scale))
    save(frame(rows, "user_id anime_id rating"), path, draw)
    return above([row for row in rows if row[2] != mark], threshold), True


@kind(is_clear=False)
def one_stray_among_unnamed_stars(draw, path):
    np.savetxt(path, [*(rows := draw.rated()), (9999, 9999, -1)], "%d", "\t")
    return above(rows, 3), True


@kind(is_clear=False)
def nulls_from_hive_and_a_vertex_named_na(draw, path):
    edges = draw.signed(lambda vertex: vertex or "NA")
    frame([*edges, *[(None, 1, 1)] * (draw.size // 5)]).to_csv(path, sep="\t", na_rep="\\N", header=False, index=False)
    return edges, False


@kind()
def signs_as_text(draw, path):
    edges, (good, bad) = draw.signed(), draw.choice([*WORDS, (True, False)])
    table = frame([(u, v, good if sign > 0 else bad) for u, v, sign in edges], f"u v {draw.choice(['sign', 'type'])}")
    if draw.random() < 0.6:
        save(table, path, draw)
    else:
        table.to_csv(path, sep=" ", header=False, index=False)
    return edges, False


@kind(is_clear=False)
def zero_to_two(draw, path):
    save(frame(rows := draw.rated((0, 1, 2)), "userID placeID rating"), path, draw)
    return above(rows, 1), True


@kind(is_clear=False)
def words_for_not_rated(draw, path):
    rows = draw.rated((None, 1, 2, 4, 5))
    frame(rows, "user item rating").to_csv(path, index=False, na_rep=draw.choice(["", "NULL", "Unknown", "NA"]))
    return above([row for row in rows if row[2]], 3), True


@kind()
def the_sign_between_the_ids(draw, path):
    edges, (good, bad) = draw.signed("G{}".format), draw.choice([(1, -1), ("activates", "inhibits")])
    path.write_text(forms.lines([(u, good if sign > 0 else bad, v) for u, v, sign in edges], "{}\t{}\t{}"))
    return edges, False


@kind()
def a_pajek_matrix(draw, path):
    np.savetxt(path, square(edges := draw.signed()), "%d", header=f"*Vertices {draw.size}\n*Matrix", comments="")
    return edges, False


@kind()
def booleans(draw, path):
    rows = draw.rated((-1, 1))
    save(frame([(u, v, sign > 0) for u, v, sign in rows], "user item liked"), path, draw)
    return rows, True


@kind()
def two_counts_first(draw, path):
    np.savetxt(path, edges := draw.signed(), "%d", header=f"{draw.size} {len(edges)}", comments="")
    return edges, False


@kind(is_clear=False)
def three_counts_first(draw, path):
    np.savetxt(path, edges := draw.signed(), "%d", "\t", header=f"{draw.size}\t{draw.size}\t{len(edges)}", comments="")
    return edges, False


@kind()
def numbers_as_a_header(draw, path):
    frame(edges := draw.signed(draw.choice([None, "n{}".format]))).to_csv(path, index=draw.random() < 0.5)
    return edges, False


@kind()
def a_header_in_the_first_part_only(draw, path):
    rows, parts = draw.rated(), {}
    for number, part in enumerate(np.array_split(rows, 3)):
        parts[f"part-{number}"] = frame(part, "user item rating").iloc[:, ::-1].to_csv(index=False, header=not number)
    write_folder(path, parts, draw)
    return above(rows, 3), True


@kind()
def an_index_first(draw, path):
    frame(edges := draw.signed(), "x y z").to_csv(path, header=draw.random() < 0.5)
    return edges, False


@kind(is_clear=False)
def a_shuffled_index_first(draw, path):
    frame(edges := draw.signed(first=20)).sample(frac=1, random_state=1).to_csv(path, header=False)
    return edges, False


@kind()
def row_names_from_r(draw, path):
    table = frame(edges := draw.signed(), draw.choice(["from to weight", "V1 V2 V3", "ego alter tie"]))
    table.set_axis(map(str, range(1, len(table) + 1))).to_csv(
        path, sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC
    )
    return edges, False


@kind()
def a_time_before_the_sign(draw, path):
    edges, form = draw.signed(), draw.choice([int, lambda at: at * 1000, lambda at: pd.Timestamp(at, unit="s")])
    table = frame([(u, v, form(draw.randint(10**9, 2 * 10**9)), sign) for u, v, sign in edges], "i j time x")
    table.to_csv(path, index=False, header=draw.random() < 0.3)
    return edges, False


@kind(is_clear=False)
def a_year_before_the_sign(draw, path):
    edges = draw.signed()
    np.savetxt(path, [(u, v, draw.randint(1990, 2020), sign) for u, v, sign in edges], "%d")
    return edges, False


@kind()
def commas_in_the_last_field_of_a_tsv(draw, path):
    edges = draw.signed("r{}".format)
    rows = [(u, v, f"p{at}x", "2014-01-02 03:04:05", sign, "3.0,4.5,5,0.1") for at, (u, v, sign) in enumerate(edges)]
    frame(rows, "SOURCE_FORUM TARGET_FORUM POST_ID TIMESTAMP LINK_SENTIMENT PROPERTIES").to_csv(
        path, sep="\t", index=False
    )
    return edges, False


@kind()
def unnamed_columns_with_notes(draw, path):
    rows = draw.rated()
    table = pd.DataFrame([(*row, *draw.choices([None, None, "mean", 3.45], k=2)) for row in rows])
    table.to_csv(path, index=False, header=["userId", "movieId", "rating", "", ""])
    return above(rows, 3), True


@kind()
def hashtags(draw, path):
    marked = draw.choice([1, 3])
    edges = draw.signed(lambda vertex: f"#t{vertex}" if vertex % marked == 0 else f"u{vertex}")
    path.write_text(
        "#Made by hand\n# with 3 1\n" + frame(edges).to_csv(sep=draw.choice(", \t"), header=False, index=False)
    )
    return edges, False


@kind()
def floats_in_one_column(draw, path):
    table = frame(edges := draw.signed(), "source target sign").astype({draw.choice(["source", "target"]): float})
    if draw.random() < 0.7:
        table.to_csv(path, index=False, float_format=draw.choice([None, "%.18e"]))
    else:
        save(table, path, draw)
    return edges, False


@kind()
def other_separators(draw, path):
    rows = draw.rated()
    np.savetxt(path, [(*row, 978300760) for row in rows], "%d", draw.choice(["::", "\x01", "|"]))
    return above(rows, 3), True


@kind()
def networkx_dictionaries(draw, path):
    edges = draw.signed()
    graph = as_graph([(u, v, draw.choice([int, np.float64])(s)) for u, v, s in edges], draw.choice(["weight", "sign"]))
    nx.set_edge_attributes(graph, "a, {b}", "note")
    nx.write_edgelist(graph, path, delimiter=draw.choice(" ,\t"))
    return edges, False


@kind()
def names_with_types(draw, path):
    frame(rows := draw.rated(), "user_id:token item_id:token rating:float").to_csv(path, sep="\t", index=False)
    return above(rows, 3), True


@kind()
def a_matrix_without_labels(draw, path):
    cells = square(edges := draw.signed(first=0))
    np.savetxt(path, draw.choice([np.triu, np.array])(cells), draw.choice(["%d", "%.18e"]), draw.choice(", \t"))
    return edges, False


@kind()
def correlations(draw, path):
    columns = draw.choice([range, lambda count: [f"S{n}" for n in range(count)]])(draw.choice([3, min(draw.size, 40)]))
    series = np.random.default_rng(draw.size).normal(size=(9, len(columns)))
    series[:, 0] -= 5 * series[:, 1]
    matrix = pd.DataFrame(series, columns=columns).corr()
    renamed = {"header": [f"X{name}" for name in columns]}  # As R does.
    matrix.to_csv(
        path,
        **draw.choice(
            [
                {},
                renamed,
                {"lineterminator": ",\n"},
                {"index": False},
                {"index_label": False},
                {"sep": ";", "decimal": ","},
            ]
        ),
    )
    return above([(u, v, value) for (u, v), value in matrix.stack().items() if u < v], 0), False


@kind()
def a_pivot_table(draw, path):
    frame(rows := draw.rated(), "user item rating").pivot(index="user", columns="item", values="rating").to_csv(path)
    return above(rows, 3), True


@kind()
def matrix_market(draw, path):
    cells = square(edges := draw.signed())
    cells = draw.choice([np.triu, np.array])(cells)
    with path.open("wb") as file:
        scipy.io.mmwrite(file, cells if draw.size < 99 and draw.random() < 0.5 else scipy.sparse.coo_array(cells))
    return edges, False


@kind()
def pajek(draw, path):
    nx.write_pajek(as_graph(edges := draw.signed("the {}".format)), path)
    return edges, False


@kind()
def wiki_rfa(draw, path):
    edges = draw.signed("Editor {}".format)
    path.write_text(forms.lines([*edges, ("", "x", 1)], "SRC:{}\nTGT:{}\nVOT:{}\nRES:1\nTXT:Note: fine, 1, 2\n"))
    return edges, False


@kind()
def a_json_array(draw, path):
    table = frame(rows := draw.rated(), "user_id item_id rating").assign(text='a "}], {\\')
    table.to_json(path, orient="records", indent=draw.choice([0, 2]))
    return above(rows, 3), True


def write_folder(path, files, draw):
    if draw.random() < 0.4:
        path.write_bytes(
            draw.choice([forms.zipped, forms.tarred])({name: text.encode() for name, text in files.items()})
        )
    else:
        path.mkdir()
        for name, text in files.items():
            (path / name).write_text(text)


@kind()
def nodes_beside_edges(draw, path):
    edges, nodes = draw.signed(), frame([(n, f"n{n}", n % 3) for n in range(1, draw.size + 1)], "Id Label group")
    files = {"edges.csv": frame(edges, draw.choice(["Source Target Weight", "a b c"])).to_csv(index=False)}
    write_folder(path, files | {draw.choice(["a.csv", "nodes.csv"]): nodes.to_csv(index=False)}, draw)
    return edges, False


@kind()
def movielens(draw, path):
    rows, numbers = draw.rated(), range(1, draw.size + 1)
    tags = [(draw.choice(numbers), draw.choice(numbers), draw.choice(["fun", "dark", "sad", "007"])) for _ in range(20)]
    files = draw.choice(
        [
            {
                "ratings.csv": forms.lines(rows, "{},{},{}.0,964982703", "userId,movieId,rating,timestamp\n"),
                "movies.csv": forms.lines(zip(numbers), '{0},"Film, The ({0})",A|B', "movieId,title,genres\n"),
                "links.csv": forms.lines(zip(numbers), "{0},01{0},8{0}", "movieId,imdbId,tmdbId\n"),
                "tags.csv": forms.lines(tags, "{},{},{},1445714994", "userId,movieId,tag,timestamp\n"),
                "genome-scores.csv": forms.lines(rows, "{},{},0.0{}", "movieId,tagId,relevance\n"),
                "genome-tags.csv": "tagId,tag\n1,007\n2,dark\n",
            },
            {
                "ratings.dat": forms.lines(rows, "{}::{}::{}::978300760"),
                "movies.dat": forms.lines(zip(numbers), "{0}::Film, The ({0})::A|B"),
                "users.dat": forms.lines(zip(numbers), "{0}::F::25::10::48067"),
                "tags.dat": forms.lines(tags, "{}::{}::{}::1215184630"),
                "allbut.pl": "#!/usr/bin/perl\nprint 1, 2, 3;\n",
            },
            {
                "u.data": forms.lines(rows, "{}\t{}\t{}\t881250949"),
                "u.item": forms.lines(zip(numbers), "{0}|Film ({0})|01-Jan-1995||http://a/{0}|0|1|0"),
                "u.user": forms.lines(zip(numbers), "{0}|24|M|writer|85711"),
                "u.genre": "unknown|0\nAction|1\n",
                "u.info": "943 users\n1682 items\n100000 ratings\n",
                "u.occupation": "artist\ndoctor\n",
            },
        ]
    )
    write_folder(path, files, draw)
    return above(rows, 3), True
