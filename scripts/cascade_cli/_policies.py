"""What `--policy` may name."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

BUILTIN = "builtin:"  # this prefix selects the built-in policy even if a file has its name
_EACH = (
    "Give it once for all your own policies, or once for each --policy in the same "
    "order, with none for a policy that needs none."
)
Wrappers = Annotated[
    list[str] | None,
    Option(
        help="A function, as module:function, that wraps an env in the wrappers that the policy "
        f"was trained with. {_EACH}"
    ),
]
Normalizers = Annotated[
    list[str] | None,
    Option(
        help="The statistics that normalized the observations in training: a saved VecNormalize, "
        "or the obs_rms of a NormalizeObservation. The file is unpickled and can run code. "
        f"{_EACH} [default: a VecNormalize beside the model]"
    ),
]


def load_policies(
    names: Sequence[str] | None, wrappers: list[str] | None, normalizers: list[str] | None
) -> dict[str, Any]:
    """Load the policies by label. A baseline stays a name, as it is built for each problem."""
    from agents import load_policy

    names = names or []
    extras = zip(
        names,
        _for_each(names, "--wrapper", wrappers),
        _for_each(names, "--vec-normalize", normalizers),
        strict=True,
    )
    policies: dict[str, Any] = {}
    loaded = set()
    for name, wrapper, normalizer in extras:
        baseline = _baseline(name)
        if (choice := (baseline or name, wrapper, normalizer)) in loaded:
            warnings.warn(f"--policy {name} is given twice, and is scored once.", stacklevel=2)
            continue
        loaded.add(choice)
        if not baseline:
            policy = load_policy(name, wrapper=wrapper, vec_normalize=normalizer)
            policies[_label(name, wrapper, normalizer, policies)] = policy
        elif wrapper or normalizer:
            raise ValueError(f"the baseline {baseline} takes no --wrapper or --vec-normalize")
        else:
            _warn_of_a_namesake(name)
            policies[baseline] = baseline
    return policies


def _baseline(name: str) -> str | None:
    from baselines import BASELINE_NAMES

    return bare if (bare := name.removeprefix(BUILTIN)) in BASELINE_NAMES else None


def _warn_of_a_namesake(name: str) -> None:
    if not name.startswith(BUILTIN) and Path(name).exists():
        own = "folder" if Path(name).is_dir() else "file"
        warnings.warn(
            f"{name} is both a baseline and a {own} here, and the baseline is used. Write "
            f"./{name} for the {own}, or {BUILTIN}{name} for the baseline.",
            stacklevel=3,
        )


def _label(name: str, wrapper: str | None, normalizer: str | None, taken: dict[str, Any]) -> str:
    """The shortest label that tells this policy apart from those loaded before it."""
    labels = [name, f"{name} through {wrapper or normalizer or 'no wrapper'}"]
    labels.append(f"{name} through {wrapper or 'no wrapper'} and {normalizer or 'no statistics'}")
    return next(label for label in labels if label not in taken)


def _for_each(names: Sequence[str], flag: str, values: list[str] | None) -> list[str | None]:
    """Match an option's values to the policies. A single value applies to all but baselines."""
    own = [not _baseline(name) for name in names]
    if not values:
        return [None] * len(names)
    if len(values) == 1 and any(own):
        values = [values[0] if is_own else "none" for is_own in own]
    if len(values) != len(names):
        raise ValueError(f"{flag} goes with your own --policy: give it once, or once for each")
    return [None if value == "none" else value for value in values]
