"""Text in any encoding that a user's programs save, as UTF-8."""

import codecs
import re

from tasks.errors import InputError

# UTF-32 first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "mac_roman", "cp850", "latin-1")  # Excel's on Windows, Mac and DOS; the first wins a tie
_LIKELY = re.compile(r"[áéíóúñüöäèçãõâêôµ³°]|(?<![a-z])[ÁÉÍÓÚÑÜÖÄ]|’(?=s\b)|(?<= )[–—](?= )")
_SAMPLE_BYTES = 4096


def _find_wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 3 and min(even, odd) < len(sample) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _choose_code_page(content: bytes) -> str:
    """Nothing in a file names its code page, so take the one that gives the letters of American place names."""
    words = b"\n".join(set(re.findall(rb".?[\x80-\xff]+.{0,2}", content[:5_000_000])))

    def count_likely(code_page: str) -> int:
        try:
            content.translate(None, bytes(range(128))).decode(code_page)
        except UnicodeDecodeError:
            return -1
        return len(_LIKELY.findall(words.decode(code_page)))

    return max(_CODE_PAGES, key=count_likely)


def is_text(content: bytes) -> bool:
    return _find_wide_encoding(content) is not None or b"\0" not in content[:_SAMPLE_BYTES]


def to_utf8(name: str, content: bytes, is_whole: bool = True) -> bytes:
    """The same text in UTF-8, without a byte-order mark or the end-of-file mark of DOS."""
    if encoding := _find_wide_encoding(content):
        try:
            content = content.decode(encoding, "strict" if is_whole else "ignore").encode()
        except UnicodeError as error:
            raise InputError(f"{name} is damaged or cut short {encoding} text. Save it again as CSV.") from error
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if content.isascii():
        return content
    try:
        content.decode()
    except UnicodeDecodeError:
        unmarked = content.replace(codecs.BOM_UTF8, b"")
        content = unmarked.decode(_choose_code_page(unmarked)).encode()
    return content.replace(codecs.BOM_UTF8, b"")  # files that were joined end to end have one each
