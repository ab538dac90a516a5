"""The margins under critical points, and the tolerances that all searches share.

The best scale is often the last one under a critical point, where any rounding would trip the
line. Bounds are therefore found with no margin, so that they hold for every λ. The actions that
are returned keep the widest margin that costs no more than the tolerance.
"""

from cascade_env._engine import rulebook

MARGIN = rulebook.MARGIN
LEAST_MARGIN = 1e-12  # critical points that are closer than this differ only by rounding
MARGINS = (MARGIN, 1e-7, 1e-9, LEAST_MARGIN)  # tried in turn, where two critical points are close
NO_MARGIN = 2.0**-53  # gives the next float under a critical point
REACH = 1.0 + 2.0 * MARGIN  # a critical point up to this multiple of a scale may affect it

TIE = 1e-11  # yields this close count as equal
NO_THRESHOLD = -1.0  # a pruning threshold that every yield beats
THRESHOLD_STEP = 0.02  # a pruning threshold falls by this much at a time, as lower ones cost more
TOLERANCE = 2 * MARGIN  # a yield this near its upper bound counts as optimal
