"""One table of ratings, written in every layout, compression and saved form."""

import bz2
import csv
import gzip
import io
import json
import lzma
import random
import tarfile
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq

TEXT = 'Fine, "I" said;\nthe second line, with a comma\n\nand é'


def ratings(count=400, seed=0):
    draw = random.Random(seed)
    users = [f"A{draw.randrange(36**8):013X}" for _ in range(count // 5)]
    items = [draw.choice([f"B00{n:07}", f"{n:09}X", f"{n:010}"]) for n in range(count // 10)]
    return [(draw.choice(users), draw.choice(items), draw.choice([1, 2, 3, 4, 5, 5])) for _ in range(count)]


def lines(rows, form, head=""):
    return head + "".join(form.format(*row) + "\n" for row in rows)


def json_lines(rows, user, item, stars, write=json.dumps):
    return "".join(
        write({"text": TEXT, stars: float(s), "tags": [{"a": 1}], item: i, user: u}) + "\n" for u, i, s in rows
    )


def quoted(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(
        [["Id", "Text", "ProductId", "UserId", "Score"], *([n, TEXT, i, u, s] for n, (u, i, s) in enumerate(rows))]
    )
    return text.getvalue()


def parquet(columns, **options):
    pq.write_table(pa.table(columns), sink := io.BytesIO(), **options)
    return sink.getvalue()


def gzipped(content):
    return gzip.compress(content, mtime=0)


def zipped(members):
    with zipfile.ZipFile(sink := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return sink.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(sink := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return sink.getvalue()


def layouts(rows):
    block = "product/productId: {1}\nreview/userId: {0}\nreview/score: {2}.0\nreview/text: caf\xe9\nmore: text\n"
    users, items, stars = zip(*rows, strict=True)
    forms = {
        "2013": lines(rows, block).encode("latin-1"),
        "2014 ratings": lines(rows, "{0},{1},{2}.0,1400000000"),
        "2018 ratings": lines(rows, "{1},{0},{2}.0,1400000000"),
        "2014 reviews": json_lines(rows, "reviewerID", "asin", "overall"),
        "python literals": json_lines(rows, "reviewerID", "asin", "overall", repr),
        "2023 ratings": lines(rows, "{0},{1},{2}.0,1,B1 B2", "user_id,parent_asin,rating,timestamp,history\n"),
        "2023 reviews": json_lines(rows, "user_id", "parent_asin", "rating").replace(
            '{"text"', '{"asin": "B9", "text"'
        ),
        "aws": lines(
            rows, 'US\t{0}\t{1}\t"5 inch\t{2}', "marketplace\tcustomer_id\tproduct_id\tproduct_title\tstar_rating\n"
        ),
        "kaggle": quoted(rows),
        "quoted tsv": quoted(rows, delimiter="\t"),
        "konect": lines(rows, "{0}  {1} \t{2} 1.5", "% bip weighted\n% 400 80 40\n"),
        "snap": lines(rows, "{0}\t{1}\t{2}", "# A graph\n# of ratings\n"),
        "parquet": parquet(
            {
                "extra": [[{"a": 1}]] * len(rows),
                "item": pa.array(items).dictionary_encode(),
                "user": users,
                "stars": stars,
            },
            row_group_size=70,
        ),
    }
    return {name: form.encode() if isinstance(form, str) else form for name, form in forms.items()}


def compressions(rows):
    half = len(rows) // 2
    plain, first, second = (lines(part, "{0},{1},{2}").encode() for part in (rows, rows[:half], rows[half:]))
    return {
        "gzip": gzipped(plain),
        "gzip members": gzipped(plain[:999]) + gzipped(plain[999:]),
        "bzip2": bz2.compress(plain),
        "xz": lzma.compress(plain),
        "zstd": pa.compress(plain[:999], "zstd", asbytes=True) + pa.compress(plain[999:], "zstd", asbytes=True),
        "zip": zipped({"b.csv.gz": gzipped(second), "a.csv": first, "__MACOSX/._a.csv": b"\0\1"}),
        "tar.bz2": bz2.compress(
            tarred({"n/README.n": b"Hello", "n/out.2": second, "n/out.1": first, "n/meta.n": b"a: b"})
        ),
    }


def saved(rows):
    table = lines(rows, "{0},{1},{2}", "user,item,rating\n")
    forms = {
        "two marks": "\ufeff\ufeff" + table,
        "marks between parts": lines(rows, "\ufeff{0},{1},{2}"),
        "utf-16": table.encode("utf-16"),
        "utf-16 unmarked": table.encode("utf-16-be"),
        "crlf": table.replace("\n", "\r\n"),
        "cr": table.replace("\n", "\r"),
        "no last break": table.rstrip(),
        "decimal commas": lines(rows, "{0};{1};{2},0", "sep=;\nUSER;ITEM;RATING\n"),
        "padded": lines(rows, " {0} ,\t{1}\xa0, {2} ", "User , Item , Rating\n"),
        "empty rows": table.replace("\n", "\n\n,,\n"),
        "title": "Ratings, exported today\n\n" + table,
        "all quoted": lines(rows, '"{0}","{1}","{2}"', '"user","item","rating"\n'),
        "unknown header": lines(rows, "{0}|{1}|{2}", "who|what|mark\n"),
        "json marked": "\ufeff" + json_lines(rows, "ReviewerID", "ASIN", "Overall").replace("\n", "\r\n\r\n"),
        "json text stars": lines(rows, '{{"reviewerID": "{0}", "asin": "{1}", "overall": "{2}"}}'),
    }
    return {name: form.encode() if isinstance(form, str) else form for name, form in forms.items()}


def every_form(rows):
    return layouts(rows) | compressions(rows) | saved(rows)
