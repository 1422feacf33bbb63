"""The fixed colour scales that every map shares, so that months and releases can be compared by eye."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tasks.modelling.error_model import ANNUAL_LEVEL


@dataclass(frozen=True)
class ColourScale:
    """`colours[i]` stands at `stops[i]`. Colour is linear between stops; a legend spaces the stops evenly."""

    label: str
    stops: tuple[float, ...]
    colours: tuple[str, ...]

    def position(self, values: ArrayLike) -> np.ndarray:
        """Return where values fall along the legend, from 0 to 1. Values beyond an end take that end; NaN stays."""
        return np.interp(np.asarray(values), self.stops, np.linspace(0, 1, len(self.stops)))


# Both darken steadily, so their order survives colour blindness and grey print. About half of each scale goes to
# ordinary months, and the rest widens quickly to hold a month of smoke.
MEDIAN_SCALE = ColourScale(
    label="PM2.5 (µg/m³)",
    stops=(0, 3, 5, 7, 9, 12, 15, 20, 35, 55, 100, 200),
    colours=(
        "#fffff0", "#fdf6bd", "#fde28a", "#fdc262", "#f99a4b", "#ee6d43",
        "#d5444f", "#ad2a68", "#7f1e77", "#53167a", "#2a1158", "#05030f",
    ),
)  # fmt: skip
WIDTH_SCALE = ColourScale(
    label="Interval width (µg/m³)",
    stops=(0, 2, 3, 4, 5, 6, 8, 10, 15, 25, 50, 100),
    colours=(
        "#fcfff0", "#ecf8c9", "#d0edb7", "#a7dcb7", "#76c9bc", "#4bb4c2",
        "#2a99c0", "#207ab4", "#225aa5", "#243b92", "#172568", "#060d30",
    ),
)  # fmt: skip
ANNUAL_SCALE = replace(MEDIAN_SCALE, label="Annual mean (µg/m³)")
PROBABILITY_SCALE = ColourScale(
    label=f"Chance above {ANNUAL_LEVEL:g} µg/m³ (%)",
    stops=(0, 5, 25, 50, 75, 95, 100),
    colours=("#fffbf7", "#fde0dd", "#fa9fb5", "#f060a0", "#b8188a", "#7a0177", "#3f005c"),
)
# Land with no estimate. No scale holds a grey.
NO_ESTIMATE_COLOUR = "#d4d4d4"
