"""Turn the bytes of a text file into lines."""

import codecs
import re
from pathlib import Path

from spartan.errors import InputError
from spartan.io.formats import check_table_size

# Enough to tell text from binary and one code page from another.
SAMPLE_BYTES = 65_536

# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_lines(path: Path, encoding: str | None, notes: list[str]) -> list[str]:
    """Return the lines of a file without their ends. The last is empty if the file ends with a line end."""
    check_table_size(path, path.stat().st_size)
    text = _decode(path.read_bytes(), path.name, encoding, notes)
    if "\x00" in text or _CONTROL.search(text, 0, SAMPLE_BYTES):
        raise InputError(
            f"{path.name} is binary or damaged. The formats that can be read are text tables, "
            "Excel (.xlsx), GSLIB, Parquet, GeoPackage, Shapefile, GeoJSON, NetCDF, Zarr, GRIB and rasters."
        )
    # Files that were joined keep their byte-order marks, and DOS programs end with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decode(raw: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    marked = next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(raw[:SAMPLE_BYTES])
    try:
        return raw.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not a known encoding. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{name} is not valid {known} ({error}). It may be cut short, or need another encoding=."
            ) from None
    page = _code_page(raw)
    notes.append(f"The file is not valid UTF-8, and was read as {page}; if names look wrong, set encoding=.")
    return raw.decode(page, errors="replace")


def _unmarked_utf16(sample: bytes) -> str | None:
    """A table is mostly ASCII, so in UTF-16 most of every second byte is zero."""
    even, odd = (sample[start::2].count(0) > len(sample) / 4 for start in (0, 1))
    return None if even == odd else "utf-16-be" if even else "utf-16-le"


def _code_page(raw: bytes) -> str:
    """Guess a code page. Digits are the same in all of them, so only names depend on the guess."""
    words = b" ".join(re.findall(rb"[A-Za-z\x80-\xff]+", raw[:SAMPLE_BYTES]))
    # Other code pages hardly ever form a valid UTF-8 sequence, so a few bad bytes among many are damage.
    lenient = words.decode("utf-8", errors="replace")
    if 2 * lenient.count("\ufffd") < sum(not letter.isascii() for letter in lenient):
        return "utf-8"
    # Accents among Latin letters are too little for statistics, and nearly always Western European.
    if not re.search(rb"[\x80-\xff]{4}", words):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp1252"]).best()
    return best.encoding if best else "cp1252"
