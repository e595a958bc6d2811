"""How events look on standard error, and results on standard output."""

import datetime
import json
import logging
import math
import re
import sys
import time
from typing import Any

from graphc._findings import changes_in_words, counted, validation_in_words
from graphc_pipeline.events import Progress
from graphc_pipeline.storage.redaction import scrub

_SECONDS_BETWEEN_LINES = 10


def printable(text: str) -> str:
    """File names and rows are users' text, and must not drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], scrub(text))


class _Lines(logging.Handler):
    """Plain or JSON lines, with the progress of a long step now and then."""

    def __init__(self, is_json: bool) -> None:
        super().__init__()
        self._is_json, self._last_line = is_json, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        progress: Progress | None = getattr(record, "progress", None)
        if progress and time.monotonic() - self._last_line < _SECONDS_BETWEEN_LINES:
            return
        self._last_line = time.monotonic()
        when, level = (datetime.datetime.fromtimestamp(record.created).astimezone(), max(record.levelno, logging.INFO))
        if self._is_json:
            line = {"time": when.isoformat(timespec="milliseconds"), "level": logging.getLevelName(level).lower()}
            text = json.dumps(line | {"message": scrub(self.format(record))} | (progress._asdict() if progress else {}))
        else:
            text = f"{when:%Y-%m-%d %H:%M:%S} {self._text(record)}"
        print(text, file=sys.stderr, flush=True)

    def _text(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return prefix + printable(self.format(record))


class _Bars(_Lines):
    """One progress bar for the running step, with messages above it."""

    def __init__(self) -> None:
        super().__init__(is_json=False)
        self._bar: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        progress: Progress | None = getattr(record, "progress", None)
        step = progress and printable(progress.step)
        if self._bar is not None and (record.levelno >= logging.ERROR or (progress and step != self._bar.desc)):
            self._bar = self._bar.close()
        if not progress:
            tqdm.write(self._text(record), file=sys.stderr)
            return
        if self._bar is None:
            layout = "{l_bar}{bar}| {elapsed}{postfix}"
            self._bar = tqdm(desc=step, total=1, bar_format=layout, leave=False, dynamic_ncols=True, miniters=0)
        self._bar.set_postfix_str(f"{progress.done} of {progress.total} tasks", refresh=False)
        self._bar.update(progress.share - self._bar.n)
        if progress.done == progress.total:
            self._bar = self._bar.close()


class _Silent(logging.Logger):
    def isEnabledFor(self, level: int) -> bool:
        return False


def show_events(log_format: str, is_quiet: bool) -> None:
    """Ours go to standard error. The libraries' own logs, which may quote credentials, go nowhere."""
    logging.getLogger().addHandler(logging.NullHandler())
    logging.captureWarnings(True)
    logging.setLoggerClass(_Silent)  # For the loggers made from now on: Dask gives its own a handler.
    has_bars = log_format == "auto" and sys.stderr.isatty()
    log = logging.getLogger("graphc")
    log.addHandler(_Bars() if has_bars else _Lines(log_format == "json"))
    log.setLevel(logging.WARNING if is_quiet else logging.DEBUG)


def _bounded(name: str, value: float, bound: float | None) -> str:
    """The bound is rounded down, so that the sentence stays true."""
    if bound is None:
        return f"{name} {value:.3f}"
    floor = "that, so this one is optimal" if bound == value else f"{math.floor(bound * 1000) / 1000:.3f}"
    return f"{name} {value:.3f}; no clustering can be below {floor}"


def loss_in_words(quality: dict[str, Any]) -> str:
    return _bounded("loss", quality["loss"], quality.get("lower_bound"))


def objective_in_words(quality: dict[str, Any]) -> str:
    """Empty where the objective is the loss."""
    if math.isclose(quality.get("objective", quality["loss"]), quality["loss"], rel_tol=1e-12):
        return ""
    return _bounded("objective", quality["objective"], quality.get("objective_bound"))


def advice(share: float, summary: dict[str, Any]) -> str:
    """For a clustering whose largest cluster has this share of the vertices."""
    if share <= 0.5:
        return ""
    options = summary["options"]
    remedy = f"a --resolution above {options['resolution']:g}" if options["resolution"] else "--resolution 1"
    if options["balance"] != "counts":
        remedy += " with --balance counts"
    if options["method"] == "paper":
        remedy = f"--method refined and {remedy}"
    if options["max_clusters"]:
        remedy += ", and a larger --max-clusters"
    if summary["quality"]["stopped_early"]:
        remedy = f"a longer --time-limit, or {remedy}"
    return f"one cluster holds {share:.0%} of the vertices; if you want smaller communities, try {remedy}"


def _graph_lines(graph: dict[str, int]) -> list[str]:
    dropped = {"duplicates": "duplicates", "self_loops": "self-loops", "neutral_dropped": "neutral"}
    dropped |= {"missing": "not rated", "anonymous": "anonymous", "rejected": "rejected"}
    drops = ", ".join(f"{word} {graph[name]:,}" for name, word in dropped.items() if graph.get(name))
    edges = f"{counted(graph['edges'], 'edge')} ({graph['negative_edges']:,} negative)"
    components = f", {counted(graph['components'], 'component')}" if "components" in graph else ""
    return [
        f"read      {counted(graph['rows'], 'row')}" + f"; dropped: {drops}" * bool(drops),
        f"graph     {graph['vertices']:,} vertices, {edges}{components}",
    ]


def _quality_lines(quality: dict[str, Any]) -> list[str]:
    sizes = f"{quality['clusters_of_5_or_more']:,} of 5 or more, {quality['singletons']:,} alone"
    splits = f", from {counted(quality['splits'], 'Harary split')}" if quality.get("splits") else ""
    lines = [
        f"clusters  {quality['clusters']:,} ({sizes}){splits}",
        f"quality   pos_in {quality['pos_in']:.3f}, neg_out {quality['neg_out']:.3f}, {loss_in_words(quality)}",
    ]
    if objective := objective_in_words(quality):
        lines.append(f"          {objective}")
        lines.append(f"          disagreement {quality['disagreement']:,.10g}, chance {quality['chance']:.3f}")
    if "adjusted_rand_index" in quality:
        covered = f"{quality['truth_vertices']:,} vertices"
        lines.append(f"truth     adjusted Rand index {quality['adjusted_rand_index']:.4f}, on {covered}")
    if quality.get("stopped_early"):
        lines.append("          stopped at the time limit")
    return lines


def closing_summary(summary: dict[str, Any]) -> str:
    lines = _graph_lines(summary["graph"]) if "graph" in summary else []
    lines += _quality_lines(summary["quality"]) if "quality" in summary else []
    if "options" in summary and (note := advice(summary.get("quality", {}).get("largest_share", 0), summary)):
        lines.append(f"note      {note}")
    if changes := summary.get("changes"):
        vertices, clusters = changes_in_words(changes)
        lines += [f"changes   {vertices}", f"          {clusters}"]
    if validation := summary.get("validation"):
        lines.append(f"verdict   {validation_in_words(validation)[0]}")
    if seconds := summary.get("seconds"):
        lines.append("seconds   " + ", ".join(f"{name} {value:.1f}" for name, value in seconds.items()))
    return "\n".join(lines)
