"""Longitude and latitude columns, and the slips that people make with them."""

import numpy as np

LON_KEYS = ("lon", "longitude", "sitelongitude", "long", "lng", "londeg", "longitudedeg")
LAT_KEYS = ("lat", "latitude", "sitelatitude", "latdeg", "latitudedeg")


def look_swapped(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """True where the pair would lie in North America the other way round."""
    return (lat >= -180) & (lat <= -60) & (lon >= 15) & (lon <= 72)


def look_unsigned(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """True where the pair would lie in the contiguous US if the longitude had its minus sign."""
    return (lon >= 66) & (lon <= 125) & (lat >= 24) & (lat <= 50)
