"""Users' text in a CSV file, which a spreadsheet must keep as text."""

import re

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NOT_TEXT = re.compile(rf"[\W\d]|({_MONTH})[a-z]*[\W\d]+$|(true|false)$", re.IGNORECASE)


def text_cell(text: str) -> str:
    """With an apostrophe before what would be read as a formula, a number, a date or a truth."""
    return f"'{text}" if _NOT_TEXT.match(text) else text
