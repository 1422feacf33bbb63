"""The variables that NetCDF files and GeoTIFFs share: their names, descriptions and stored precision."""

import numpy as np

from tasks.store.edition import Edition, describe_interval, mark_synthetic

UNITS = "ug m-3"
CONCENTRATION = {"units": UNITS, "cell_methods": "time: mean"}
PM25 = {**CONCENTRATION, "standard_name": "mass_concentration_of_pm2p5_ambient_aerosol_particles_in_air"}
# Multiples of a power of two compress well and are exact in float32, so the width is exactly upper minus lower.
PRECISION = 2.0**-10


def round_to(values: np.ndarray, step: float) -> np.ndarray:
    """Rounding never swaps two values, so bounds stay in order."""
    return np.rint(np.asarray(values, dtype=np.float32) / step) * step


def split_quantiles(quantiles: np.ndarray) -> dict[str, np.ndarray]:
    """Turn (..., 3) quantiles into the four published variables."""
    lower, median, upper = (round_to(quantiles[..., index], PRECISION) for index in range(3))
    return {"pm25": median, "pm25_lower": lower, "pm25_upper": upper, "interval_width": upper - lower}


def describe_variables(edition: Edition, period: str = "Monthly") -> dict[str, str]:
    interval = describe_interval(edition)
    return {
        "pm25": f"{period} mean PM2.5, predictive median",
        "pm25_lower": f"{period} mean PM2.5, lower bound of the {interval}",
        "pm25_upper": f"{period} mean PM2.5, upper bound of the {interval}",
        "interval_width": f"Width of the {interval}",
    }


def describe_file(edition: Edition, title: str) -> dict[str, str]:
    """What a grid file says about itself."""
    origin = "generated, synthetic monitors" if edition.synthetic else "ground monitors"
    caveat = (
        f"The monthly {describe_interval(edition)} is for what a regulatory monitor at the cell's centre would report "
        "for the month. Not for regulatory determinations."
    )
    return {
        "title": mark_synthetic(edition, title),
        "source": f"Space-Time DeepKriging (estimates) and QConvLSTM (forecasts), trained on {origin}",
        "comment": " ".join([caveat, *edition.notes]),
        "last_month_of_data": edition.month,
        "synthetic": str(edition.synthetic).lower(),
    }
