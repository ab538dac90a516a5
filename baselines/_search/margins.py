"""How near a scale may come to a critical point.

The best scale is often the last one under a critical point, where any rounding would trip the
line. So bounds are found with no margin, and hold for every λ, while what is played keeps the
widest margin that costs no more than the tolerance.
"""

MARGIN = 1e-6  # relative; enough to survive float32
LEAST_MARGIN = 1e-12  # critical points closer than this are parted by rounding alone
MARGINS = (MARGIN, 1e-7, 1e-9, LEAST_MARGIN)  # for windows too narrow for the usual one
NO_MARGIN = 2.0**-53  # leads to the next float down
TOLERANCE = 2 * MARGIN  # a yield this near its bound is optimal
