"""The private names that pickles of earlier releases hold, and where those classes are now."""

from cascade_env._support import keep_loadable

_HELD_PUBLIC_CLASSES = [
    "_clairvoyant",
    "_curve",
    "_evaluate",
    "_islands",
    "_optimum",
    "_plan",
    "_receding",
    "_saa",
    "_shedding_lp",
    "_statistics",
    "_study",
    "_study.outage",
    "_study.run",
]
_MOVED = {
    "_studies.risk.ac.results": "_risk.ac.results",
    "_studies.risk.ac.voltages": "_risk.ac.voltages",
    "_studies.risk.envelope": "_risk.envelope",
    "_studies.risk.labels": "_risk.labels",
    "_studies.risk.outages": "_risk.outages",
    "_studies.risk.series": "_risk.series",
}
keep_loadable(
    {f"baselines.{old}": "baselines" for old in _HELD_PUBLIC_CLASSES}
    | {f"baselines.{old}": f"baselines.{new}" for old, new in _MOVED.items()}
)
