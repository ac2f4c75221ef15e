"""Every number in the default model that was fitted to runs. Serial.

The source is SU(2) at β = 2.2 with two fundamental Wilson flavours, on 4⁴ and 8⁴ at m₀ = -0.72 to
-0.75.

A prior is (centre, width). The centre is a round number from fits to such runs. The width is a
choice: it lets a user's data overrule the centre, and sets the error where there are none, as at a
mass that was not run.
"""

import math

Prior = tuple[float, float]
Priors = dict[str, Prior]

UNKNOWN: Prior = (0.0, 30.0)

# The coordinates of the curves (`model.scale`).

# In a box of side L, a quark mass below this over L hardly matters. Those runs do not fix it.
BOX_GAP = 0.7
TYPICAL_MASS = 0.4  # of a Hasenbusch operator, above the critical one; the curves expand about it
TYPICAL_SIDE = 16  # for data that do not give their extents
ASSUMED_QUARK_MASS = 0.05  # m₀ - m_c where nothing gives m_c; it is 0.048 at m₀ = -0.72

# The gap (`model.gap`). These are read off the gaps of 120 fields at 8⁴ and 23 at 12⁴, and not
# fitted by that command.

GAP: Priors = {
    "log slope": (math.log(0.9), 0.25),  # of the gap in a large box, against m₀ - m_c
    "log box": (math.log(0.2), 0.7),  # the gap of a massless quark on 8⁴
    "box power": (2.8, 0.5),  # of 1/L; from 1 in a box without a condensate to 4 with one
}
UNKNOWN_QUARK_MASS: Prior = (math.log(ASSUMED_QUARK_MASS), 1.5)
GAP_SLOPE = 0.55  # against a Hasenbusch mass, on the same field
GAP_WIDTH = 0.1  # of its logarithm within a short run
# The fields of an ensemble, as their shares and their gaps in those widths from the mean. The lower
# tail is far longer than a Gaussian's.
GAP_SHARES = (0.3, 0.4, 0.22, 0.06, 0.02)
GAP_SHIFTS = (1.0, 0.1, -0.8, -2.0, -3.5)
# The slow mode of the gap and of the iterations: its autocorrelation time in molecular-dynamics
# units, and its size over the scatter within a short run.
SLOW_TIME, SLOW_SCATTER = 40, 1.2

# The curves (`model.forms`), by the kind of force: "ratio", "determinant", or "other". Each is a
# logarithm, expanded in these:
#   v    the logarithm of the force's heaviest mass
#   d    that of its lightest mass, over the quark's
#   z    that of the quark's mass, over the mean of the masses that were run
#   box  that of the gap at its lightest mass, over the gap on the largest lattice that was run
#   t    that of τ² / (τ² + DECORRELATION²)
# The key "dv" is the coefficient of d v, "v2" that of v², and so on.

DECORRELATION = 0.9  # the τ at which the ends of a trajectory are half correlated

_BENDS: Priors = {"d2": (0, 0.15), "d3": (0, 0.04), "dv": (0, 0.2)}
_IN_V: Priors = {"1": UNKNOWN, "v": (-0.4, 1), "v2": (0, 0.3), "v3": (0, 0.1), "v4": (0, 0.03)}
_FLAT_IN_V: Priors = {"v": (-0.02, 0.06), "v2": (0, 0.03), "v3": (0, 0.01), "v4": (0, 0.003)}
_PROBED: Priors = {"indirect": (0, 0.08)}  # how far a probe's few fields may be from typical

# ⟨|F|²⟩; for a ratio, over the squared difference of its masses.
_MEAN = _IN_V | _BENDS | _PROBED | {"z": (0, 0.2), "d": (-0.5, 0.4), "box": (-0.05, 0.05)}
MEAN_SQUARE = {"ratio": _MEAN | {"z": (-0.2, 0.2)}, "determinant": _MEAN, "other": _MEAN}

# Var(U) / ⟨|F|²⟩², with U, W and P as in `data.brackets`.
_U: Priors = {"1": UNKNOWN, "v": (-0.3, 0.6), "v2": (0, 0.25), "v3": (0, 0.08)}
_U |= {"z": (0, 0.5), "d": (-0.7, 0.5), "box": (-0.5, 0.3), "t": (0.7, 0.4)} | _BENDS
U_VARIANCE = {"ratio": _U | {"z": (-0.5, 0.5)}, "determinant": _U, "other": _U}
# Where 2 Var(|F|²) stands in for Var(U), the logarithm of the factor between them. For other codes'
# files it is the paper's.
STAND_IN: Prior = (0, 0.4)
PROBED_STAND_IN: Prior = (0.3, 0.4)

# Var(W) / ⟨|F|²⟩.
W_VARIANCE: Priors = {"1": UNKNOWN, "v": (0, 0.3), "v2": (0, 0.1), "z": (0, 0.2), "d": (0, 0.2)}
W_VARIANCE |= {"box": (0, 0.15), "t": (0, 0.3)}

# Var(P), over the geometric mean of its two forces' Var(U).
P_VARIANCE: Prior = (math.log(0.3), 1.0)

CORRELATION_WIDTH = 0.4  # of the prior, about zero, on the correlation of two brackets

# The stiffest mode's ω, times the gap, over the root of |F|² for a site.
STIFFNESS: Priors = {"1": (math.log(0.7), 1.0), "v": (0, 0.3), "v2": (0, 0.1), "d": (0, 0.3)}
STIFFNESS_ERROR = 0.04  # of one measurement

# The MVMs of one evaluation. A ratio solves at its lighter mass, so it hardly depends on v.
_MVM = _IN_V | _BENDS | _PROBED | {"z": (-1, 0.25), "d": (-1, 0.25)}
# CG's iterations go as 1/gap. BiCGStab's follow D's complex spectrum, which a box moves less.
CG_BOX: Priors = {"box": (-0.8, 0.2)}
BICGSTAB_BOX: Priors = {"box": (-0.3, 0.12)}
OTHER_SOLVER: Prior = (0, 0.5)
MVM = {
    "ratio": _MVM | _FLAT_IN_V,
    "determinant": _MVM | {"z": (0, 0.1), "d": (0, 0.1)},
    "other": _MVM,
}
# Solves closer in time than this gain much from a chronological guess. Below TYPICAL_MASS it falls
# as the root of the mass, since a light solution changes faster.
GUESS_SPACING = 0.22
GUESS: Priors = {"guess": (-0.3, 0.06)}
FREE_FIRST_SOLVE: Priors = {"first": (-0.5, 0.15)}  # our heatbath knows one solution already

# The seconds (`model.work`).

FIXED_COST: Prior = (math.log(12), 1.0)  # what a fermion force costs beside its solves, in MVMs
TIMING_ERROR = 0.05  # between the forces of one run

# The higher orders in the step size (`model.shadow_terms`, which explains the names).

LINK_FREQUENCY = 1.98  # the root mean square in those runs; other theories scale with their own
RESONANT_STEP = 0.52  # where their growth levels off
HIGHER_ORDERS: Priors = {
    "linear": (math.log(0.002), 3.0),  # log r, which scales them all
    "linear growth": (27, 6),
    "nonlinear growth": (31, 8),
    "aligned growth": (12, 4),
    "unmeasured W with W": (0.2, 0.15),  # the correlation between two forces
}
UNFITTED_LINEAR_WIDTH = 1.0  # that of log r where only probes are given
# Added to log r by a scheme of fourth order.
FOURTH_ORDER: Priors = {"force-gradient": (0, 1.0), "4mn4fp": (-2.0, 3.0), "omf4": (-2.0, 3.0)}
_FERMIONS: Priors = {
    "linear": (0, 0.4),  # added to log r
    "nonlinear": (-4, 1.2),  # log r'/r
    "along U": (0.2, 0.4),
    "along W": (1.65, 0.5),
    "unmeasured W": (math.log(27), 0.3),  # log Var(W) / ⟨|F|²⟩
    "unmeasured W with U": (0.3, 0.2),  # artanh of their correlation
}
HIGHER_ORDERS_OF_A_FORCE = {
    "ratio": _FERMIONS | {"nonlinear": (-0.9, 1.2)},
    "determinant": _FERMIONS,
    "other": _FERMIONS,
    "gauge": _FERMIONS
    | {
        "nonlinear": (-5, 1.2),
        "unmeasured W": (math.log(45), 0.3),
        "unmeasured W with U": (-0.1, 0.2),
    },
}

# The onset of instability (`model.instability`). These are read off trajectories from the same
# fields, at the points of `benchmarks.stability`.

# The h ω on a trajectory's first field at which the stiffest mode adds 1 to Var(ΔH). For an
# oscillator the limits are 2.45, 3.46, 3.15, 2 and 2.99; but ω moves along a trajectory, and the
# gauge action adds to it. The last two were not measured, and are scaled from the first.
ONSETS = {"omelyan": 1.68, "force-gradient": 2.0, "omf4": 2.5, "leapfrog": 1.37, "4mn4fp": 2.05}
# Of their logarithms, in the fit. Other fields at 8⁴, and a long run at 12⁴, put the onset 0.2 to
# 0.3 higher. The centre goes only part of the way, to stay on the safe side.
ONSET_SHIFT: Prior = (0.1, 0.12)
ONSET_POWER = 16
