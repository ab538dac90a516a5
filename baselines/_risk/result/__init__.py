"""The result of a risk study: its statistics, and those as text, as JSON and as tables."""

from baselines._risk.result.risk import Risk
from baselines._risk.result.statistics import LineRoles

__all__ = ["LineRoles", "Risk"]
