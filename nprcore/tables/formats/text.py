"""Bytes to text, for tables and study files alike."""

import codecs
import re

from nprcore.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_RESAVE = "Save it as UTF-8 text."


def decode(raw: bytes, file: str, encoding: str | None = None, *, words_matter: bool = False) -> str:
    """The text, with `\\n` line ends and no byte-order mark.

    A byte-order mark decides the encoding, then `encoding`. Failing both it is UTF-16 if every other byte is zero,
    UTF-8 if that is valid, and else Windows-1252. Digits read the same in every code page, so text that does not look
    Western is refused only if `words_matter`.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding) or _wide(raw[:4096])
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        hint = "Use a name such as utf-8, utf-16, cp1252 or shift_jis."
        raise InputError(f"unknown encoding {encoding!r}", file=file, hint=hint) from None
    except ValueError:
        if encoding:
            raise InputError(f"the file is not valid {encoding}", file=file, hint=_RESAVE) from None
        text = _legacy(raw, file, words_matter)
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("the file is not text", file=file, hint=_RESAVE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _legacy(raw: bytes, file: str, words_matter: bool) -> str:
    """Windows-1252, or UTF-8 with a few such bytes pasted in."""
    mixed = raw.decode("utf-8", errors="surrogateescape")
    strays = len(raw) - len(mixed.encode("utf-8", errors="ignore"))
    if len(mixed) - len(mixed.encode("ascii", errors="ignore")) >= 2 * strays:
        return mixed.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})
    text = raw.decode("cp1252", errors="replace")
    if words_matter and (garbled := re.search(r"\ufffd|[^\x00-\x7f\xa0]{3}", text)):
        line = text.count("\n", 0, garbled.start()) + 1
        raise InputError("the text is in an unknown code page", file=file, place=f"line {line}", hint=_RESAVE)
    return text


def _wide(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4 or min(even, odd) > len(start) / 16:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
