"""The NMEA 0183 and TSS1 sentences in a log, whatever a logger or a receiver put between them."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Collection
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from pynmea2 import NMEASentence

from ship_deck_estimation.errors import InputError

logger = logging.getLogger(__name__)

# The kinds that are read, each with the number of fields that it must have.
_FIELDS = {"GGA": 12, "GST": 8, "RMC": 9, "ZDA": 4, "HDT": 2, "THS": 2, "HPR": 5}
_FIELDS |= {"PSXN,20": 4, "PSXN,23": 4, "PASHR": 6, "PRDID": 3, "PSAT,HPR": 4, "PTNL,AVR": 10}
_NMEA = r'\$[A-Z]{4,6}[,;\t](?:(?![*$]|"[;,\t][^"])[\t -~])*(?:\*\w\w)?'
_TSS1 = r":[0-9A-F]{6} ([-+ ]\d{4})([A-Z?])([-+ ]\d{4}) ([-+ ]\d{4})"
_SENTENCE = re.compile(f"{_TSS1}|{_NMEA}", re.IGNORECASE)
_AS_SENT = str.maketrans(";\t", ",,", '" ')
# The stamps that loggers write beside a sentence, the most complete first.
_STAMPS = [
    re.compile(r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d([.,]\d+)?(Z|[-+]\d\d:?\d\d)?"),
    re.compile(r"\d{4}([-_T]\d\d){5}([-_.]\d+)?"),
    re.compile(r"\d\d?:\d\d:\d\d([.,]\d+)?"),
    re.compile(r"(?<![\w.])\d+([.,]\d+)?(?![\w.])"),
]


class Sentence(NamedTuple):
    """Its place among sentences, its line, the logger's stamp, and the fields after its kind."""

    place: int
    line: int
    stamp: str
    talker: str
    fields: list[str]

    def number(self, index: int) -> float:
        """A field; NaN if it is empty."""
        try:
            return float(self.fields[index])
        except ValueError:
            return math.nan

    @property
    def time_of_day_s(self) -> float:
        """Seconds since midnight, for the kinds whose first field is hhmmss.ss."""
        clock = self.number(0)
        return clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100


def is_sentence_log(text: str) -> bool:
    """Whether a file's text is a log of sentences."""
    return len(_SENTENCE.findall(text[:100_000])) > 1


def read_sentences(path: Path, text: str) -> dict[str, list[Sentence]]:
    """The whole sentences by kind: `GGA`, `PSXN,23`, `TSS1`..."""
    found: defaultdict[str, list[Sentence]] = defaultdict(list)
    damaged, checked, place = 0, set(), 0
    for number, line in enumerate(text.split("\n"), 1):
        for match in _SENTENCE.finditer(line):
            place += 1
            if match[1]:
                found["TSS1"].append(Sentence(place, number, _stamp(match), "", [*match.groups()]))
                continue
            body, _, checksum = match[0][1:].translate(_AS_SENT).partition("*")
            talker = "" if body.startswith("P") else body[:2]
            kind = next((k for k in _FIELDS if body.startswith(f"{talker}{k},")), None)
            if kind is None:
                continue
            fields = body[len(talker + kind) + 1 :].split(",")
            expected = f"{NMEASentence.checksum(body):02X}"
            if len(fields) < _FIELDS[kind] or checksum.upper() not in ("", expected):
                damaged += 1
                continue
            checked |= {place} if checksum else set()
            found[kind].append(Sentence(place, number, _stamp(match), talker, fields))
    for kind, sentences in found.items():  # If others have a checksum, one without it was cut off.
        found[kind] = [each for each in sentences if each.place in checked] or sentences
        damaged += len(sentences) - len(found[kind])
    if damaged:
        logger.warning("%s: skipped %d damaged sentences; check the link.", path, damaged)
    return dict(found)


def of_one_talker(path: Path, sentences: list[Sentence], wanted: Collection[str]) -> list[Sentence]:
    """Those of a `wanted` talker, if there is one. Talkers that alternate are two instruments."""
    sentences = [each for each in sentences if each.talker in wanted] or sentences
    runs = [talker for talker, _ in groupby(each.talker for each in sentences)]
    if len(runs) > len(set(runs)):
        raise InputError(
            f"{path} mixes the talkers {' and '.join(sorted(set(runs)))}: name the one to read, "
            f"as {path}:{','.join([*sorted(set(wanted) - set(runs)), runs[0]])}."
        )
    return sentences


def _stamp(sentence: re.Match[str]) -> str:
    beside = f"{sentence.string[: sentence.start()]} {sentence.string[sentence.end() :]}"
    # Binary frames hold digits too.
    if "$" in beside or not beside.replace("\t", "").isprintable():
        return ""
    return next((found[0] for form in _STAMPS if (found := form.search(beside))), "")
