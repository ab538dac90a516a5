"""Which columns of a table name the element, and which one holds its failure rate."""

import re

from cascade_env._readers.common.text import excerpt, listing
from cascade_env._readers.lists.element_columns import BUSES, element_columns, heading_words
from cascade_env._readers.lists.remarks import REMARK_HEADING

# Headings are compared in lower case, with blanks between their words.
_EVENT = r"(failure|fail|outage|out|fault|trip)"
_PER_TIME = r"(per|a|/) ?(year|yr|a|annum|month|week|day|hour|h)\b"
_FAILURE_RATE = re.compile(
    rf"\b{_EVENT} ?(rates?|freq|frequency)\b|\b{_EVENT}s? ?\(?{_PER_TIME}"
    rf"|\b(rate|frequency) of {_EVENT}|^(lambda|λ)(\W|$)"
)
_SOME_RATE = re.compile(r"((annual|yearly) )?rates?\b.*")
_PLAIN_RATE = re.compile(r"((failure|outage) ?)?rates?\b.*")
_REPAIR = re.compile(r"repair|restor|recover|duration|\bmtt[rf]|\bmtbf|\b(mu|μ)\b")
_RATING = re.compile(
    r"\brates? ?[(\[-]? ?([abc]|\d\d?)\b(?! ?(/|year|yr|per\b))|rating|\brated|limit|capacity"
    r"|\b([mk]va|[mk]w|ka|amps?|[sip] ?(max|nom))\b|thermal|emergency"
    r"|\b(normal|continuous|[sl]te)\b"
)
_OTHER = re.compile(r"length|\b(km|miles?|kv|x|r)\b|reactance|resistance|cost|price|ramp|flow")
_PER_LENGTH = re.compile(r"(per|/).*(km|kilomet|\bmi\b|mile)")
NAMED = r"lines?|branch|(line|branch) name|elements?( name| id)?"
_PHRASE = re.compile(
    r"(?:from|to) bus|(?:(?:failure|outage|repair) )?rates?(?: [abc]\b)?"
    r"(?: ?[(\[].*?[)\]])?(?!\S)|\S+",
    re.IGNORECASE,
)


def heading_phrases(text: str) -> list[str]:
    """The headings of a row that has only blanks between them."""
    return _PHRASE.findall(text)


def line_columns(labels: list[str]) -> list[int]:
    """Those of the first branch by its buses, or else those of the first element."""
    groups = sorted(element_columns(labels, NAMED), key=lambda group: group.kind != BUSES)
    return groups[0].positions if groups else []


def rate_column(labels: list[str]) -> int | None:
    """None if the headings do not name both it and the element, which are then read by position."""
    words = list(map(heading_words, labels))
    rates = [at for at, word in enumerate(words) if _is_failure_rate(word)]
    others = [labels[at] for at, word in enumerate(words) if at not in rates and _is_other(word)]
    if len(rates) > 1:
        raise ValueError(
            f"each of the columns {_quoted([labels[at] for at in rates])} could be the failure "
            "rate; rename or remove all but one"
        )
    if rates and _PER_LENGTH.search(words[rates[0]]):
        raise ValueError(
            f"the column {excerpt(labels[rates[0]])} is a rate per length; multiply it by each "
            "line's length, and name it 'failure rate'"
        )
    line = line_columns(labels)
    if rates and line and not _is_positional(words, line, rates[0]):
        return rates[0]
    data = [at for at, word in enumerate(words) if word and not REMARK_HEADING.fullmatch(word)]
    if rates and not line and (others or (rates[0] != data[-1] and len(data) > 2)):
        raise ValueError("no column names the line; name one 'line', or two 'from' and 'to'")
    if others and not rates:
        raise ValueError(
            f"no column is a failure rate, and {_quoted(others)} cannot be one; name the right "
            "column 'failure rate', or if this row is a title, put # before it"
        )
    return None


def _is_positional(words: list[str], line: list[int], rate: int) -> bool:
    """As in `from, to, no, lambda`, where the third column is the circuit by its place."""
    return (
        (line, rate, len(words)) == ([0, 1], 3, 4)
        and not _PLAIN_RATE.fullmatch(words[3])
        and bool(re.match(r"ckt|cct|circ|id\b|n[or]\b|num|parallel", words[2]))
    )


def _is_failure_rate(word: str) -> bool:
    if _FAILURE_RATE.search(word):
        return not _REPAIR.search(word)
    return bool(_SOME_RATE.fullmatch(word)) and bool(
        _PER_LENGTH.search(word) or not _is_other(word)
    )


def _is_other(word: str) -> bool:
    is_other_rate = re.fullmatch(r"(?!annual|yearly)\w+ rates?", word) and "line" not in word
    return bool(
        _REPAIR.search(word) or _RATING.search(word) or _OTHER.search(word) or is_other_rate
    )


def _quoted(labels: list[str]) -> str:
    return listing(map(excerpt, labels))
