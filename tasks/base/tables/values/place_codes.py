"""ZIP codes and census codes, with the leading zeros that spreadsheets drop."""

import re
from decimal import Decimal

_WIDTHS = {"zip": 5, "county": 5, "tract": 11}
_FEWEST_DIGITS = {"zip": 3, "county": 4, "tract": 10}
_CENSUS_PREFIX = re.compile(r"^[0-9A-Z]{5,7}US")  # 1400000US06019000100
_ZIP_PLUS_FOUR = re.compile(r"(\d{3,5})[- ]\d{4}|(\d{4,5})\d{4}")
_SMALLER_THAN_TRACT = re.compile(r"(\d{11})\d|(\d{10,11})\d{4}")  # a block group or a block
_GROUPED = re.compile(r"\d{1,3}(,\d{3})+")
_WHOLE_IN_EXPONENT = re.compile(r"\d\.\d{8,15}[eE]\+?\d\d?")  # a spreadsheet's 6.02E+09 has lost its digits


def to_digits(cell: str) -> str:
    """Without the forms that a number takes on: 2134.0, 2,134 and 2.134000000E+03."""
    if _WHOLE_IN_EXPONENT.fullmatch(cell):
        cell = f"{Decimal(cell):f}"
    cell = cell.replace(",", "") if _GROUPED.fullmatch(cell) else cell
    return re.sub(r"\.0+$", "", _CENSUS_PREFIX.sub("", cell).removeprefix("ZCTA5 "))


def to_code(cell: str, kind: str) -> str:
    """The code in full, or nothing if the cell is not one of that kind."""
    digits = to_digits(cell)
    longer = {"zip": _ZIP_PLUS_FOUR, "tract": _SMALLER_THAN_TRACT}.get(kind)
    if longer and (found := longer.fullmatch(digits)):
        digits = found[1] or found[2]
    is_code = digits.isascii() and digits.isdigit() and _FEWEST_DIGITS[kind] <= len(digits) <= _WIDTHS[kind]
    return digits.zfill(_WIDTHS[kind]) if is_code else ""
