"""The page that every figure is drawn on, and the figure of one place's months."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from tasks.files import replacing
from tasks.months import from_count, month_range, to_count
from tasks.store.edition import SYNTHETIC_WARNING, Edition, describe_interval, mark_synthetic

DOTS_PER_INCH = 150
MARGIN_IN = 0.25
_CAPTION_LINE_IN, _CAPTION_LETTERS_PER_INCH = 0.15, 16
ESTIMATE_COLOUR, FORECAST_COLOUR = "#1f5fa8", "#c8570a"


class Page:
    """A figure laid out in inches, with `body_height_in` of room between its title and its caption."""

    def __init__(self, edition: Edition, title: str, caption: str, width_in: float, body_height_in: float) -> None:
        self._title = mark_synthetic(edition, title)
        lines = textwrap.wrap(caption, int((width_in - 2 * MARGIN_IN) * _CAPTION_LETTERS_PER_INCH))
        self._header_in = 0.8 if edition.synthetic else 0.55
        self._height_in = self._header_in + body_height_in + len(lines) * _CAPTION_LINE_IN + 0.15
        # Not through pyplot, whose state all threads share.
        self._figure = Figure(figsize=(width_in, self._height_in), dpi=DOTS_PER_INCH, facecolor="white")
        self._write(title, 0.18, size=13, weight="bold")
        if edition.synthetic:
            self._write(SYNTHETIC_WARNING, 0.47, size=11, weight="bold", color="#b3261e")
        self._write("\n".join(lines), self._header_in + body_height_in, size=8, color="#555555")

    def add_axes(self, left_in: float, top_in: float, width_in: float, height_in: float) -> Axes:
        """`top_in` counts down from the top of the body."""
        page_width_in = self._figure.get_figwidth()
        bottom = 1 - (self._header_in + top_in + height_in) / self._height_in
        box = (left_in / page_width_in, bottom, width_in / page_width_in, height_in / self._height_in)
        return self._figure.add_axes(box)

    def save(self, path: Path, small: bool = False) -> None:
        """Write a PNG. A `small` one has 256 colours, for embedding in other pages."""
        canvas = FigureCanvasAgg(self._figure)
        canvas.draw()
        image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
        if small:
            image = image.quantize(256, Image.Quantize.MAXCOVERAGE)
        text = PngInfo()
        text.add_text("Title", self._title)
        with replacing(path) as partial:
            image.save(partial, "PNG", pnginfo=text, dpi=(DOTS_PER_INCH,) * 2, compress_level=6 if small else 3)

    def _write(self, text: str, top_in: float, **style: Any) -> None:
        x, y = MARGIN_IN / self._figure.get_figwidth(), 1 - top_in / self._height_in
        # Without parse_math, a $ in a place's name would start a formula.
        self._figure.text(x, y, text, va="top", parse_math=False, **style)


def draw_series(
    path: Path,
    edition: Edition,
    place: str,
    months: Sequence[str],
    quantiles: np.ndarray,
    observed: pd.Series | None = None,
    observed_label: str = "Nearest monitor",
) -> None:
    """Write a PNG of (months, 3) lower, median and upper values. Months after the edition's are forecasts.

    Months left out, or NaN, are gaps. `observed` holds a monitor's means, indexed by month.
    """
    caption = (
        f"The band is the {describe_interval(edition)} for what a regulatory monitor at this place would report for "
        f"the month. Data through {edition.month}."
    )
    page = Page(edition, f"Monthly PM2.5: {textwrap.shorten(place, 70, placeholder='…')}", caption, 10, 4.1)
    axes = page.add_axes(0.8, 0.35, 8.95, 3.3)
    series = pd.DataFrame(np.asarray(quantiles, dtype=float), index=list(months))
    series = series.reindex(month_range(min(months), max(months))).rename(index=to_count)
    ahead = series.index > to_count(edition.month)
    _draw_band(axes, series[~ahead], "Estimate", ESTIMATE_COLOUR, "-")
    _draw_band(axes, series[ahead], "Forecast", FORECAST_COLOUR, "--")
    if observed is not None and len(observed):
        label = textwrap.shorten(observed_label, 60, placeholder="…")
        axes.plot(observed.index.map(to_count), observed, "o", markersize=2.5, color="black", label=label)
    preliminary = [count for count in map(to_count, edition.preliminary_months) if count in series.index]
    for index, count in enumerate(preliminary):
        axes.axvspan(count - 0.5, count + 0.5, color="#e6e6e6", lw=0, zorder=0, label=None if index else "Preliminary")
    _finish_axes(axes, series.index[0], series.index[-1])
    page.save(path)


def _draw_band(axes: Axes, series: pd.DataFrame, label: str, colour: str, line_style: str) -> None:
    counts, (lower, median, upper) = series.index.to_numpy(), series.to_numpy().T
    present = np.isfinite(median)
    if not present.any():
        return
    axes.fill_between(counts, lower, upper, color=colour, alpha=0.2, linewidth=0)
    axes.plot(counts, median, line_style, color=colour, linewidth=1.4, label=label)
    # A month with no neighbour would otherwise be invisible.
    padded = np.pad(present, 1)
    alone = present & ~padded[:-2] & ~padded[2:]
    axes.vlines(counts[alone], lower[alone], upper[alone], color=colour, alpha=0.2, linewidth=6)
    axes.plot(counts[alone], median[alone], "s", color=colour, markersize=3.5)


def _finish_axes(axes: Axes, first: int, last: int) -> None:
    step = next((step for step in (1, 3, 6, 12, 24, 60) if (last - first) / step <= 11), 120)
    axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda count, _: from_count(round(count))[: 4 if step >= 12 else 7]))
    axes.set(xlim=(first - 0.75, last + 0.75), ylim=(min(0, axes.dataLim.y0), None), ylabel="PM2.5 (µg/m³)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#dddddd", linewidth=0.5)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=9)
    if axes.get_legend_handles_labels()[0]:
        legend = axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=9)
        for text in legend.get_texts():
            text.set_parse_math(False)
    else:
        axes.text(0.5, 0.5, "No estimate for this place", transform=axes.transAxes, ha="center")
