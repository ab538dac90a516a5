"""Recognizing a mistyped ID."""

import re
from bisect import bisect_left
from collections.abc import Iterable
from difflib import get_close_matches

_NEIGHBOURS = 3  # on each side, in sorted order
_LEAST_SIMILARITY = 0.8


class SimilarIds:
    """Holds any text that is close to one of the IDs, or differs from one only in its numbers.

    A slip leaves the start or the end of an ID intact. So the text is compared only with its
    neighbours among the IDs sorted forwards and backwards (the sorted neighbourhood method).
    """

    def __init__(self, ids: Iterable[str]) -> None:
        keys = {key for key in map(_key, ids) if key and not key.isdecimal()}
        self._patterns = set(map(_pattern, keys))
        self._forwards, self._backwards = sorted(keys), sorted(key[::-1] for key in keys)

    def __contains__(self, text: str) -> bool:
        key = _key(text)
        return (
            _pattern(key) in self._patterns
            or _is_near(key, self._forwards)
            or _is_near(key[::-1], self._backwards)
        )


def _key(text: str) -> str:
    return re.sub(r"[\W_]+", "", text[:200]).casefold()


def _pattern(key: str) -> str:
    return re.sub(r"\d+", "0", key)


def _is_near(key: str, keys: list[str]) -> bool:
    at = bisect_left(keys, key)
    neighbours = keys[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]
    return bool(get_close_matches(key, neighbours, 1, _LEAST_SIMILARITY))
