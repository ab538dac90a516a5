"""Printing results."""

import json
from typing import Any


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def print_result(result: Any, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        print(result)
