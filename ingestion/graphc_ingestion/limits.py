"""Limits that no real dump exceeds. Past these, a file is refused at once and in bounded memory."""

LONGEST_LINE = 16 << 20
DEEPEST_NESTING = 100
DEEPEST_WRAPPING = 4  # Layers of compression and archives.
LARGEST_DOCUMENT = 128 << 20  # Of what is held whole: a dense matrix, a JSON array or a Pajek file.

LINE_TOO_LONG = f"the line is longer than the limit of {LONGEST_LINE >> 20} MiB; is this a text dump?"
TOO_DEEP = f"the JSON is nested more than {DEEPEST_NESTING} levels deep, which no review is"
