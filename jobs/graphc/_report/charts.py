"""Draw the report's charts, as SVG data URLs. They hold numbers only: ids stay in the template, which escapes them."""

import base64
import io
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from graphc_core.graph.measures import COUNTS, edge_measures
from graphc_pipeline.stages.survey import Survey

_BLUE, _RED, _GREY = "#2166ac", "#c8412f", "#667085"


def _short(number: float, _: object = None) -> str:
    """Return a number in a few characters, such as 1.2k or 35M."""
    for size, unit in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if number >= 0.9995 * size:
            return f"{number / size:.{int(number < 9.95 * size)}f}".removesuffix(".0") + unit
    return f"{number:.0f}" if number >= 9.95 else f"{number:.2g}"


def _axes(width: float, height: float) -> Axes:
    """Return the axes of a new figure of this size in inches."""
    axes = Figure((width, height), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _plain_log_ticks(axis: Any, top: float) -> None:
    """Give a logarithmic axis that runs up to `top` ticks with plain numbers."""
    axis.set_major_locator(LogLocator(subs=(1,) if top > 200 else (1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(_short))
    axis.set_minor_formatter(NullFormatter())


def _url(axes: Axes) -> str:
    """Return the figure of these axes as a data URL, which is the same on every run."""
    figure, svg = axes.get_figure(root=True), io.BytesIO()
    assert figure is not None
    with mpl.rc_context({"svg.hashsalt": "graphc", "svg.fonttype": "path"}):
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def progress(survey: Survey, summary: dict[str, Any]) -> str:
    """Chart `pos_in` and `neg_out` against the splits made. Many splits get a log axis, since the first few do most."""
    axes, quality = _axes(4.4, 3.1), summary["quality"]
    by_count = edge_measures([quality[name] for name in COUNTS])
    counts = [0, *(row["split"] + 1 for row in survey["curve"])]
    is_long, is_refined = counts[-1] > 30, summary["options"]["method"] == "refined"
    end = counts[-1] * 3 if is_long else counts[-1] + max(1, counts[-1] // 5)
    for name, start, color in (("pos_in", 1, _BLUE), ("neg_out", int(not summary["graph"]["negative_edges"]), _RED)):
        values = [start, *(row[name] for row in survey["curve"])]
        axes.plot(counts, values, color=color, marker="" if is_long else "o", markersize=4, label=name)
        if is_refined:  # By count, as the splits are, even if the graph has weights.
            axes.plot([counts[-1], end], [values[-1], by_count[name]], ":", color=color, marker="D", markevery=[1])
    if is_long:
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        ticks = [0, *(10**power for power in range(len(str(counts[-1]))))]
    else:
        ticks = [
            int(tick) for tick in MaxNLocator(6, integer=True).tick_values(0, max(counts[-1], 1)) if tick in counts
        ]
    axes.set_xticks(ticks + [end] * is_refined, [*map(_short, ticks), *["refined"] * is_refined])
    axes.set(
        xlabel="splits made" if "nested" in summary else "Harary splits made",
        ylabel="share of edges",
        ylim=(-0.03, 1.05),
    )
    axes.grid(axis="y", alpha=0.25)
    axes.legend(loc="lower right", frameon=False)
    return _url(axes)


def sizes(survey: Survey) -> str:
    """Chart how many clusters there are of each size."""
    axes, (values, counts) = _axes(4.4, 3.1), np.array(survey["sizes"]).T
    axes.loglog(values, counts, "o", color=_BLUE, markersize=4.5, alpha=0.75)
    axes.set(xlabel="vertices in the cluster", ylabel="clusters of that size")
    axes.set(xlim=(0.7, 2 * values.max()), ylim=(0.7, 2 * counts.max()))
    _plain_log_ticks(axes.xaxis, values.max())
    _plain_log_ticks(axes.yaxis, counts.max())
    axes.grid(alpha=0.25)
    return _url(axes)


def edge_map(survey: Survey, clusters: int, *, is_negative: bool) -> str:
    """Chart the weight of one sign within and between the largest clusters, as a heat map."""
    names = [str(row["cluster"]) for row in survey["largest"]] + ["rest"] * (clusters > len(survey["largest"]))
    counts = np.array(survey["between"][is_negative])[: len(names), : len(names)]
    axes, scale = _axes(5.4, 5.2), LogNorm(counts[counts > 0].min(initial=1) / 2, max(counts.max(), 2))
    colors = "Reds" if is_negative else "Blues"
    axes.pcolormesh(np.ma.masked_equal(counts, 0), cmap=colors, norm=scale, edgecolors="#e4e7ec", linewidth=0.5)
    for (row, column), count in np.ndenumerate(counts):
        if count:
            ink, size = "white" if scale(count) > 0.6 else "black", 7.5 if len(names) > 8 else 11
            axes.text(column + 0.5, row + 0.5, _short(count), ha="center", va="center", color=ink, fontsize=size)
    middles = np.arange(len(names)) + 0.5
    axes.set_xticks(middles, names)
    axes.set_yticks(middles, names)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set(xlabel="cluster", ylabel="cluster", title=f"{'Negative' if is_negative else 'Positive'} edges")
    axes.invert_yaxis()
    return _url(axes)


def seconds(summary: dict[str, Any]) -> str:
    """Chart the time that each stage took."""
    axes, times = _axes(4.4, 1.8), {name: value for name, value in summary["seconds"].items() if name != "total"}
    axes.bar_label(axes.barh(list(times), list(times.values()), color=_GREY), fmt="%.1f s", padding=4)
    axes.set(xlabel="seconds", xlim=(0, 1.2 * max(*times.values(), 0.1)))
    axes.invert_yaxis()
    return _url(axes)
