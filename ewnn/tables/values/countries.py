"""Countries by name or code, their groups, and countries inside captions."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from ewnn.tables.values.cells import fold, text_of

MOST_COUNTRIES = 450  # with aggregates and former states

_OLDER_CODES = {"rom": "ROU", "zar": "COD", "tmp": "TLS", "uvk": "XKX", "ksv": "XKX"}
_OLDER_CODES |= {"wbg": "PSE", "kos": "XKX", "korea": "KOR", "turkey": "TUR"}
_WORLD_BANK_GROUPS = (
    "AFE|AFW|ARB|CEB|CSS|EAP|EAR|EAS|ECA|ECS|EUU|FCS|HIC|HPC|IBD|IBT|IDA|IDB|IDX|INX|LAC|LCN|LDC|"
    "LIC|LMC|LMY|LTE|MEA|MIC|MNA|NAC|OED|OSS|PRE|PSS|PST|SAS|SSA|SSF|SST|TEA|TEC|TLA|TMN|TSA|TSS|"
    "UMC|WLD"
)
# Then Eurostat's and the OECD's, the ECB's and the BIS's, and the IMF's.
_GROUP_CODE = re.compile(
    rf"{_WORLD_BANK_GROUPS}|(EA|EU|EEA|EMU|EFTA|OECD|G(?=-?\d))([-_ ]?\d\w*|_\w+)?|OECD\w+|OAVG"
    r"|[IU]\d|B[056]|D0|V\d|W\d{0,2}|X[CMW]|[1-9][A-Z]|GX\d{3}"
)
_GROUP_NAME = re.compile(
    r"\b(world|global|euro ?(area|zone|system)|oecd|efta|asean|brics|opec|ibrd|ida|countries|"
    r"economies|members|markets|income|dividend|small states|fragile|aggregates?|average|"
    r"(european|monetary|african|currency) union|european (economic|free)|commonwealth of indep|"
    r"africa|asia|europe|americas?|caribbean|pacific|oceania|middle east|western hemisphere|"
    r"nordics?|baltics?|benelux|scandinavia)\b"
    r"|^(total|(eu|ea|g)[-_ ]?\d|eu\b)",
    re.IGNORECASE,
)
_NOT_A_CONTINENT = re.compile(r"south africa|states of america|caribbean netherlands", re.I)

Split = dict[str, tuple[str, str]]  # caption -> its country, and the rest of it
Frame = tuple[str, str]  # the text before a country and the text after it

_WORD = re.compile(r"[^\W_]+")
_LONGEST_NAME = 6  # words
_KEYED = re.compile(r"(.*?) ?[(\[]((?:\w+\.){2,}\w+)[)\]]")  # Loans (QSA.Q.N.AT)
_BRACKETED_CODE = re.compile(r" \[\w{2,3}\]$")  # Austria [AUT]
_SIGNS = " -–:,._|;/"


@cache
def _rows() -> list[dict[str, str]]:
    """The table is read here because CountryConverter itself fails to start under pandas 3.1."""
    from country_converter.country_converter import COUNTRY_DATA_FILE

    with Path(COUNTRY_DATA_FILE).open(encoding="utf-8", newline="") as file:
        return [row for row in csv.DictReader(file, delimiter="\t") if row["ISO2"]]


@cache
def _codes() -> dict[str, str]:
    """Folded codes and standard names, each with its ISO alpha-3 code."""
    return _OLDER_CODES | {
        fold(name): row["ISO3"]
        for row in _rows()
        for name in (row["ISO3"], row["name_short"], row["name_official"], *row["ISO2"].split("|"))
    }


@cache
def _patterns() -> list[tuple[re.Pattern[str], str]]:
    return [(re.compile(row["regex"], re.IGNORECASE), row["ISO3"]) for row in _rows()]


def iso3(names: Iterable[Any], *, exact: bool = False) -> list[str | None]:
    """ISO alpha-3 codes; None for what is no single country.

    Numbers are never taken as codes, since the IMF's and ISO's differ. `exact` admits only codes
    and standard names, so that "Bank of Ireland" is no country.

    >>> iso3(["UK", "NA", "Korea, Rep.", "XM", "Emerging Asia excluding China"])
    ['GBR', 'NAM', 'KOR', None, None]
    """
    known = _codes()

    @cache
    def code(name: str) -> str | None:
        if fold(name) in known or exact or len(name) <= 3 or is_aggregate(name):
            return known.get(fold(name))
        found = {iso for pattern, iso in _patterns() if pattern.search(name)}
        return found.pop() if len(found) == 1 else None

    return [code(text_of(name)) for name in names]


def country_names(codes: Iterable[str]) -> list[str]:
    """The short English name for each ISO alpha-3 code, or the code where none is known."""
    names = {row["ISO3"]: row["name_short"] for row in _rows()}
    return [names.get(code, code) for code in codes]


def other_names(codes: Iterable[str | None]) -> list[list[str]]:
    """For each ISO alpha-3 code, the codes and standard names that mean it, folded.

    >>> {"uk", "gb", "unitedkingdom"} <= set(other_names(["GBR"])[0])
    True
    """
    return [[name for name, own in _codes().items() if own == code] for code in codes]


def is_aggregate(name: str) -> bool:
    """Is this a publisher's name or code for a group of countries?

    >>> [is_aggregate(name) for name in ("EU27_2020", "High income", "South Africa")]
    [True, True, False]
    """
    if fold(name) in _codes():
        return False
    return bool(_GROUP_CODE.fullmatch(name) or _GROUP_NAME.search(_NOT_A_CONTINENT.sub("", name)))


def are_countries(names: Sequence[str]) -> bool:
    """Are these distinct names mostly those of countries, and of groups of them?"""
    if len(names) > MOST_COUNTRIES:
        return False
    countries = sum(map(bool, iso3(names, exact=True)))
    return countries > 0 and countries + sum(map(is_aggregate, names)) >= 0.75 * len(names)


def split_countries(captions: Sequence[str]) -> Split | None:
    """The country in each caption, if the captions are the same few texts for several countries.

    >>> split_countries(["Q:AT:H", "Q:FI:H", "Q:XM:H"])["Q:XM:H"]
    ('XM', 'Q:H')
    >>> split_countries(["Loans, Bank of Ireland", "Deposits in US dollars"]) is None
    True
    """
    captions = list(dict.fromkeys(captions))
    bare = [_BRACKETED_CODE.sub("", caption) for caption in captions]
    if len(captions) > 1 and are_countries(bare):
        return {caption: (name, "") for caption, name in zip(captions, bare, strict=True)}
    keyed = [match for caption in captions if (match := _KEYED.fullmatch(caption))]
    if len(keyed) == len(captions) and (split := _by_frames([match[2] for match in keyed])):
        return _titled(keyed, split)
    return _by_frames(captions)


def _titled(keyed: list[re.Match[str]], split: Split) -> Split:
    """A series goes by its commonest title, and by its key too where others share the title."""
    titles: dict[str, Counter[str]] = defaultdict(Counter)
    for match in keyed:
        titles[split[match[2]][1]][match[1] or "value"] += bool(match[1])
    usual = {key: counts.most_common(1)[0][0] for key, counts in titles.items()}
    uses = Counter(usual.values())
    names = {key: title if uses[title] == 1 else f"{title} ({key})" for key, title in usual.items()}
    return {match[0]: (split[match[2]][0], names[split[match[2]][1]]) for match in keyed}


def _by_frames(captions: list[str]) -> Split | None:
    """A word is a country where other captions have other countries in the same frame."""
    some = captions[:: 1 + len(captions) // 20]
    if 2 * sum(any(_countries_in(caption)) for caption in some) < len(some):
        return None
    found = {caption: dict(_countries_in(caption)) for caption in captions}
    uses = Counter(frame for frames in found.values() for frame in frames)
    best = {
        caption: max(frames, key=lambda frame: (uses[frame], len(frames[frame])))
        for caption, frames in found.items()
        if frames
    }
    shared = {caption: frame for caption, frame in best.items() if uses[frame] > 1}
    if 2 * len(shared) < len(captions):
        return None
    known = sorted(set(shared.values()), key=lambda frame: -len("".join(frame)))
    places = {len(_WORD.findall(before)) for before, _ in known}
    split = {}
    for caption in captions:
        in_place = (frame for frame in found[caption] if len(_WORD.findall(frame[0])) in places)
        frame = shared.get(caption) or _fitting(caption, known) or next(in_place, best.get(caption))
        if frame is None:
            return None
        before, after = frame
        rest = before.rstrip(_SIGNS) + after if before else after
        rest = re.sub(r" ?(\(\)|\[\])", "", rest).strip(_SIGNS)
        split[caption] = (caption[len(before) : len(caption) - len(after)], rest)
    return split


def _fitting(caption: str, frames: list[Frame]) -> Frame | None:
    """The frame around an aggregate, or around a country in an unusual spelling."""
    for before, after in frames:
        inside = caption[len(before) : len(caption) - len(after)]
        fits = inside and caption == before + inside + after
        if fits and (_WORD.fullmatch(inside) or is_aggregate(inside) or iso3([inside])[0]):
            return before, after
    return None


def _countries_in(caption: str) -> Iterator[tuple[Frame, str]]:
    words = [match.span() for match in _WORD.finditer(caption)]
    for place, (start, _) in enumerate(words):
        for _, end in words[place : place + _LONGEST_NAME]:
            text = caption[start:end]
            # "in", "to" and "P:A" are no codes.
            is_code = text.isalpha() and (text.isupper() or "_" in caption)
            if (is_code or len("".join(_WORD.findall(text))) > 3) and _is_country(text):
                yield (caption[:start], caption[end:]), text


@lru_cache(maxsize=10_000)
def _is_country(text: str) -> bool:
    return iso3([text], exact=True) != [None]
