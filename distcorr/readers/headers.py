"""What headers mean, in any case, spacing and synonym."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from distcorr.errors import InputError, suggest
from distcorr.readers.format import Unit

#: Words for a column of names, in ranks as `Vocabulary` takes them.
NAME_WORDS = (
    "name names",
    "ticker symbol issuer obligor entity referenceentity refentity company counterparty borrower underlying "
    "issuername obligorname entityname companyname counterpartyname borrowername referencename tickersymbol",
    "id loanid obligorid issuerid identifier isin cusip security firm stock credit",
)

# A tenor in brackets is no mere remark: PD (5Y) is not the one-year probability.
_BRACKETS = re.compile(r"\((?!\d+[ -]?[ym])[^)]*\)|\[[^\]\d]*\]")
_UNITS: dict[Unit, re.Pattern[str]] = {
    "percent": re.compile(r"(?:\bin )?(?:%|\b(?:pct|percent|per cent|percentage)\b)"),
    "bp": re.compile(r"(?:\bin )?\b(?:bps?|basis points?)\b"),
    "fraction": re.compile(r"\b(?:fraction|decimal)\b"),
}
# A figure in brackets, as in PC1 (45%), is a remark and no unit. A range, as in PD (0-100%), is one.
_QUANTITY = re.compile(r"(?<![-\u2013\d.,])\d[\d.,]* ?(?:%|bps?\b)(?=[^(\[]*[)\]])")
_TIME_UNIT = re.compile(
    r"\b(?:year|month|week|day(?!s? ?(?:count|/))|(?:yrs?|mths?|mos?|wks?|dte)\b)|(?<=[(\[])[ymwd](?=[)\]])"
)
_PUNCTUATION = re.compile(r"(?:[^\w%.]|(?<!\d)\.|\.(?!\d))+")  # All but a decimal point.
_CURRENCIES = re.compile(r"\b(?:in )?(?:usd|eur|gbp|jpy|chf)(?: (?:k|m|mm|mn|bn))?\b")


def _spaced(header: str) -> str:
    header = re.sub(r"(?<=[a-z])(?=Bps?$|Pct$)", " ", unicodedata.normalize("NFKC", header))
    return re.sub(r"[\s_]+", " ", header).casefold()


def unit_of(header: str) -> Unit | None:
    """The unit that a header states, as `Recovery (%)` and `spread_bp` do."""
    # In a scenario's key, such as portfolio.recovery[BP], the brackets hold a name.
    text = _spaced(re.sub(r"\[.+\]", "", header) if re.match(r"[^\[]*[A-Za-z]\. ?[A-Za-z]", header) else header)
    if text.replace(" ", "").endswith(("spreadbp", "spreadbps", "runningbp")):
        return "bp"
    text = _QUANTITY.sub("", text)
    return next((unit for unit, pattern in _UNITS.items() if pattern.search(text)), None)


def time_unit_of(header: str) -> str:
    """The first letter of the first unit of time that a header states, as `Term (mths)` does; "y" if none."""
    unit = _TIME_UNIT.search(_spaced(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)))
    return unit[0][0] if unit else "y"


def plain(header: str) -> str:
    """A header without its case, spacing and punctuation. Digits never run together: `1,5Y` and `1-5Y` are not 15Y."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", _spaced(header))
    text = re.sub(r"(?<![\w.])(?=\.\d)", "0", text)  # .5Y
    return re.sub(r"(?<!\d)-|-(?!\d)", "", _PUNCTUATION.sub("-", text))


@lru_cache(maxsize=4096)
def word_of(header: str) -> str:
    """A plain header, without its unit and remarks in brackets."""
    text = _BRACKETS.sub(" ", _spaced(header))
    for pattern in (*_UNITS.values(), _CURRENCIES):
        text = pattern.sub(" ", text)
    return plain(text)


@dataclass(frozen=True)
class Vocabulary:
    """The columns of one kind of table.

    Each meaning has ranks of words. A lower rank counts only where no column has a higher one, and two columns
    of one rank are ambiguous. `numbered` gives the meaning of a word in an open series, such as `5y`.
    """

    what: str
    words: Mapping[str, Sequence[str]]
    numbered: Callable[[str], str | None] = lambda word: None
    #: Other keys that `columns` may use for a meaning.
    aliases: Mapping[str, str] = field(default_factory=dict)

    def meaning(self, header: str) -> tuple[str, int] | None:
        """What a header means, and the rank of its word."""
        word = word_of(header)
        if series := self.numbered(plain(header)) or self.numbered(word):
            return series, 0
        for meaning, ranks in self.words.items():
            for rank, words in enumerate(ranks):
                if word in words.split():
                    return meaning, rank
        return None

    def candidates(self, source: str, headers: Sequence[str], columns: Mapping[str, str]) -> dict[str, list[int]]:
        """For each meaning that is present, the columns with the best claim to it."""
        found = {self.key(key): _find(source, headers, key, header) for key, header in columns.items()}
        taken = {index for indices in found.values() for index in indices}
        claims: dict[str, list[tuple[int, int]]] = {}
        for index, header in enumerate(headers):
            if index not in taken and (claim := self.meaning(header)) and claim[0] not in found:
                claims.setdefault(claim[0], []).append((claim[1], index))
        best = {key: [index for rank, index in each if rank == min(each)[0]] for key, each in claims.items()}
        return best | found

    def key(self, key: str) -> str:
        """The meaning that a key of `columns` stands for."""
        meaning = self.aliases.get(key) or (key if key in self.words else self.numbered(plain(key)))
        if meaning is None:
            raise InputError(f"columns.{key}: {self.what} has no such column. {suggest(key, self.words)}")
        return meaning

    def resembling(self, header: str) -> str | None:
        """The meaning that an unknown header may be a misspelling or a longer form of."""
        word = word_of(header)
        for meaning, ranks in self.words.items():
            known = ranks[0].split()
            parts = set(re.findall("[a-z]+", _spaced(header)))
            if parts.intersection(known) or (len(word) > 3 and difflib.get_close_matches(word, known, 1, 0.82)):
                return meaning
        return None


def _find(source: str, headers: Sequence[str], key: str, wanted: str) -> list[int]:
    for form in (str.strip, plain, word_of):
        if indices := [index for index, header in enumerate(headers) if header and form(header) == form(wanted)]:
            return indices
    remedy = suggest(wanted, filter(None, headers))
    raise InputError(f"{source} has no column '{wanted}', which columns.{key} names. {remedy}")
