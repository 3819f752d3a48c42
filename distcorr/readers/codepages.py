"""Which Windows code pages make sense of some bytes.

Statistical detectors need prose, and always name a winner. A list of company names is too short for them, so this
rules out the readings that no language would spell, and leaves the choice among the rest to the user.
"""

from __future__ import annotations

import re
import unicodedata
from itertools import pairwise

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950")
_LETTER = r"[^\W\d_ªº¹²³¼½¾µ]"
_ACCENTED = "[À-ÖØ-öø-ɏ]"
_CONSONANT = "[b-df-hj-np-tv-xz]"
_IMPOSSIBLE = re.compile(
    "|".join(
        [
            r"[\x80-\x9f\ue000-\uf8ff\uff61-\uff9f]",  # Control, private and half-width characters.
            rf"{_LETTER}[^\w\x00-\x7f\xa0\xad\xb4\xb7\u2013\u2014\u2019\u2026\u3000-\u30ff\uff01-\uff20]{_LETTER}",
            rf"{_LETTER}[¹³¼½¾£¥±¿]|[¹³¼½¾£¥¯]{_LETTER}{{3}}",
            "[ÂÃ][\xa1-\xbf]|¨",  # UTF-8 or GBK, read as Latin.
            rf"{_ACCENTED}{{4}}|\b{_ACCENTED}{{3}}\b",  # Another script, read as Latin.
        ]
    )
)
_UNUSUAL = re.compile(
    "|".join(
        [
            "[ńćśź][aeouy]|[aeiou][ŕĺ]|[ŕĺ](?:[aeiou]|\\b)|ăo|őes\\b|řr|[aeiou]ě",
            f"{_CONSONANT}[čřćń](?:{_CONSONANT}|\\b)|\\b[ńć]",
            "[\u05b0-\u05c7]|[ךםןףץ]\\w",  # Hebrew names have no vowel points, and final letters end words.
            "[ΐΰ]|ς\\w|\\w\u03c3\\b|\\b[ъыь]|[ђѓєѕјљњћќџ]",
            "\\b[ðğ]|[ýþ]\\b.*[ýþ]\\B|ý.*þ|þ.*ý",
            r"\b[^\W\d_a-zàèéå\u0430-\u044f\u2e80-\ud7ffªº¹²³¼½¾µ](?:\b|\d)",  # A currency sign, read as a letter.
        ]
    )
)


def plausible_readings(lines: list[bytes]) -> dict[str, list[str]]:
    """The different texts that these lines may be, by the commonest code page that gives each."""
    oddities: dict[str, int] = {}
    readings: dict[str, list[str]] = {}
    for page in _CODE_PAGES:
        try:
            decoded = [line.decode(page) for line in lines]
        except UnicodeDecodeError:
            continue
        text = "\n".join(decoded)
        words = {word for word in re.findall(f"{_LETTER}+", text) if not word.isascii()}
        if decoded not in readings.values() and not _IMPOSSIBLE.search(text) and not any(map(_mixes_scripts, words)):
            readings[page] = decoded
            oddities[page] = len(_UNUSUAL.findall(text.lower())) + sum(map(_mixes_cases, words))
    return {page: text for page, text in readings.items() if oddities[page] == min(oddities.values())}


def _mixes_scripts(word: str) -> bool:
    scripts = {"CJK" if letter >= "\u2e80" else unicodedata.name(letter, "?").split()[0] for letter in word}
    return len(scripts) > 1


def _mixes_cases(word: str) -> bool:
    return any(left.islower() and right.isupper() for left, right in pairwise(word))
