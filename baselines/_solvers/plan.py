"""Plans, and their file format."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from cascade_env import Problem
from cascade_env._engine import require_match
from cascade_env._support import (
    Floats,
    check_lambdas,
    read_only,
    read_stored,
    write_json,
)

FORMAT, VERSION = "cascade-env plan", 1
MAX_FILE_BYTES = 10_000_000


@dataclass(frozen=True, eq=False)
class Plan:
    """An open-loop plan: a λ for each step, fixed in advance. `solve_saa` returns one.

    Attributes:
        lambdas: The λ of each step, of shape `(T - 1,)`.
        value: The mean yield on the sample that it was solved for. On fresh episodes, expect a
            little less.
        upper_bound: No plan has a higher mean yield on that sample.
        optimal: Whether `value` is proven to be within 2e-6 of the best plan's.
        samples: N, the size of that sample.
        made_for: The problem that it was solved for, as `Problem.describe()` gives it.
        bound_is_trivial: Whether nothing was proven, so that `upper_bound` is only the share of
            the demand that is still served just after the outage.
        has_old_collapse_rule: Whether release 0.3.0 solved it with AC flows, so that `value` is by
            that release's rule for voltage collapse. `evaluate` gives its value today.

    Example:
        >>> from baselines import Plan, solve_deterministic
        >>> from cascade_env import Problem
        >>> solve_deterministic(Problem(horizon=3)).save("plan.json")
        >>> Plan.load("plan.json").lambdas.round(3)
        array([0.726, 0.856])
    """

    lambdas: Floats
    value: float
    upper_bound: float
    optimal: bool
    samples: int
    made_for: dict[str, Any] = field(repr=False)
    bound_is_trivial: bool = False
    has_old_collapse_rule: bool = field(default=False, repr=False)

    def __repr__(self) -> str:
        shown = [each.name for each in fields(self) if each.repr]
        shown += ["has_old_collapse_rule"] * self.has_old_collapse_rule
        return f"Plan({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def check(self, problem: Problem) -> None:
        """Raise unless the grid, outage and horizon are the plan's. The noise may differ."""
        require_same_start("the plan", self.made_for, problem)

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain data, as `save` writes it."""
        rule = {"has_old_collapse_rule": self.has_old_collapse_rule} if is_ac(self.made_for) else {}
        return {
            "format": FORMAT,
            "version": VERSION,
            "lambdas": self.lambdas.tolist(),
            "value": self.value,
            "upper_bound": self.upper_bound,
            "bound_is_trivial": self.bound_is_trivial,
            "optimal": self.optimal,
            "samples": self.samples,
            "problem": self.made_for,
        } | rule

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan to a JSON file."""
        write_json(path, self.to_dict())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a plan that `save` or `cascade solve --out` wrote."""
        if Path(path).stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"{path} is not a {FORMAT} file: it is over {MAX_FILE_BYTES:,} bytes")
        data = read_stored(path, Path(path).read_bytes(), FORMAT, VERSION)
        try:
            problem = data["problem"]
            missing = {"outage", "outage_lines"} - problem.keys()
            missing |= {"name", "buses", "lines", "wiring", "checksums"} - problem["grid"].keys()
            if missing:
                raise KeyError(min(missing))
            return cls(
                lambdas=read_only(check_lambdas(data["lambdas"], problem["horizon"] - 1)),
                value=float(data["value"]),
                upper_bound=float(data["upper_bound"]),
                optimal=bool(data["optimal"]),
                samples=int(data["samples"]),
                made_for=problem,
                bound_is_trivial=bool(data.get("bound_is_trivial")),
                has_old_collapse_rule=bool(data.get("has_old_collapse_rule", is_ac(problem))),
            )
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        except (AttributeError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: {error}") from None


def is_ac(described: dict[str, Any]) -> bool:
    return bool(described.get("grid", {}).get("flow") == "ac")


def require_same_start(what: str, made_for: dict[str, Any], problem: Problem) -> None:
    require_match(what, made_for, problem.describe(), ("outage", "horizon"))
