"""What `--policy` may name."""

from collections.abc import Sequence
from typing import Annotated, Any

from typer import Option

_EACH = "Give it once, or for each --policy in turn, with none where there is none."
Wrappers = Annotated[
    list[str] | None,
    Option(help=f"module:function, which wraps an env as the policy's was in training. {_EACH}"),
]
Normalizers = Annotated[
    list[str] | None,
    Option(help=f"A saved VecNormalize, which is unpickled. {_EACH} [default: beside the model]"),
]


def load_policies(
    names: Sequence[str] | None, wrappers: list[str] | None, normalizers: list[str] | None
) -> dict[str, Any]:
    """By name. A baseline stays its name, as it is made for each problem."""
    from agents import load_policy
    from baselines import BASELINE_NAMES

    names = names or []
    extras = zip(
        names,
        _for_each(names, "--wrapper", wrappers),
        _for_each(names, "--vec-normalize", normalizers),
        strict=True,
    )
    policies: dict[str, Any] = {}
    for name, wrapper, normalizer in extras:
        label = (
            f"{name} through {wrapper or normalizer}"
            if name in policies and (wrapper or normalizer)
            else name
        )
        if name not in BASELINE_NAMES:
            policies[label] = load_policy(name, wrapper=wrapper, vec_normalize=normalizer)
        elif wrapper or normalizer:
            raise ValueError(f"the baseline {name} takes no --wrapper or --vec-normalize")
        else:
            policies[label] = name
    return policies


def _for_each(names: Sequence[str], flag: str, values: list[str] | None) -> list[str | None]:
    """One value goes with every policy that is no baseline."""
    from baselines import BASELINE_NAMES

    own = [name not in BASELINE_NAMES for name in names]
    if not values:
        return [None] * len(names)
    if len(values) == 1 and any(own):
        values = [values[0] if is_own else "none" for is_own in own]
    if len(values) != len(names):
        raise ValueError(f"{flag} goes with your own --policy: give it once, or once for each")
    return [None if value == "none" else value for value in values]
