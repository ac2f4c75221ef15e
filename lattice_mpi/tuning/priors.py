"""Every number in the default model that was fitted to runs. Serial.

The source is SU(2) at β = 2.2 with two fundamental Wilson flavours, on 4⁴ and 8⁴ at m₀ = -0.72 to
-0.75. This command makes those runs, fits each number again, and prints it beside its value here:

    python -m benchmarks.tuner.priors FOLDER

A prior is (centre, width). The centre is a round number from such fits; docs/accuracy.md says how
well they agree. The width is a choice: it lets a user's data overrule the centre, and sets the
error where there are none, as at a mass that was not run.
"""

import math

Prior = tuple[float, float]
Priors = dict[str, Prior]

UNKNOWN: Prior = (0.0, 30.0)

# The coordinates of the curves (`model.scale`).

# A box of side L keeps the Dirac spectrum this far from zero, over L. Those runs do not fix it. It
# makes light solves 1.5 times longer at 16⁴ than at 8⁴, which `benchmarks.tuner.volume` tests.
BOX_GAP = 0.7
TYPICAL_MASS = 0.4  # of a Hasenbusch operator, above the critical one; the curves expand about it
TYPICAL_SIDE = 16  # for data that do not give their extents
ASSUMED_QUARK_MASS = 0.05  # m₀ - m_c where nothing gives m_c; it is 0.048 at m₀ = -0.72

# The curves (`model.forms`), by the kind of level: "ratio", "determinant", or "other". Each is a
# logarithm, expanded in three logarithms of the lowest eigenvalue:
#   v  at the level's heaviest mass
#   d  at its lightest mass, over that at the quark's
#   z  at the quark's mass, over that at the mean of the masses that were run
# The key "dv" is the coefficient of d v, "v2" that of v², and so on.

_BENDS: Priors = {"d2": (0, 0.15), "d3": (0, 0.04), "dv": (0, 0.2)}
_IN_V: Priors = {"1": UNKNOWN, "v": (-0.4, 1), "v2": (0, 0.3), "v3": (0, 0.1), "v4": (0, 0.03)}
_FLAT_IN_V: Priors = {"v": (-0.02, 0.06), "v2": (0, 0.03), "v3": (0, 0.01), "v4": (0, 0.003)}
_PROBED: Priors = {"indirect": (0, 0.08)}  # how far a probe's few fields may be from typical

# ⟨|F|²⟩; for a ratio, over the squared difference of its masses.
_MEAN = _IN_V | _BENDS | _PROBED | {"z": (0, 0.2), "d": (-0.5, 0.4)}
MEAN_SQUARE = {"ratio": _MEAN | {"z": (-0.2, 0.2)}, "determinant": _MEAN, "other": _MEAN}

# Var(U) / ⟨|F|²⟩², with U and W as in `data.measurement`.
_U: Priors = {"1": UNKNOWN, "v": (-0.3, 0.6), "v2": (0, 0.25), "v3": (0, 0.08)}
_U |= {"z": (0, 0.5), "d": (-0.7, 0.5)} | _BENDS
U_VARIANCE = {"ratio": _U | {"z": (-0.5, 0.5)}, "determinant": _U, "other": _U}
# Where 2 Var(|F|²) stands in for Var(U), the factor between them. Forces that share a level add
# their products to U alone.
STAND_IN: Prior = (0, 0.4)
SHARED_STAND_IN: Prior = (0, 1.2)

# Var(W) / ⟨|F|²⟩.
W_VARIANCE: Priors = {"1": UNKNOWN, "v": (0, 0.3), "v2": (0, 0.1), "z": (0, 0.2), "d": (0, 0.2)}

# The correlation of two brackets, itself and not its logarithm.
CORRELATION: Priors = {"1": (0, 0.4), "v": (0, 0.08)}

# The MVMs of one evaluation. A ratio solves at its lighter mass, so it hardly depends on v.
_MVM = _IN_V | _BENDS | _PROBED | {"z": (-1, 0.25), "d": (-1, 0.25)}
MVM = {
    "ratio": _MVM | _FLAT_IN_V,
    "determinant": _MVM | {"z": (0, 0.1), "d": (0, 0.1)},
    "other": _MVM,
}
GUESS_SPACING = 0.22  # solves closer in time than this gain much from a chronological guess
GUESS: Priors = {"guess": (-0.3, 0.06)}
FREE_FIRST_SOLVE: Priors = {"first": (-0.5, 0.15)}  # our heatbath knows one solution already

# The seconds (`model.work`).

FIXED_COST = 12.0  # what a fermion force costs beside its solves, in MVMs

# The higher orders in the step size (`model.shadow_terms`, which explains the names).

RESONANT_STEP = 0.52  # where their growth levels off
HIGHER_ORDERS: Priors = {
    "linear": (math.log(0.002), 3.0),  # log r, which scales them all
    "linear growth": (27, 6),
    "nonlinear growth": (31, 8),
    "aligned growth": (12, 4),
    "unmeasured W with W": (0.2, 0.15),  # the correlation between two levels
}
UNFITTED_LINEAR_WIDTH = 1.0  # that of log r where only probes are given
FOURTH_ORDER: Prior = (-2.0, 3.0)  # added to log r by a scheme of fourth order
_FERMIONS: Priors = {
    "linear": (0, 0.4),  # added to log r
    "nonlinear": (-4, 1.2),  # log r'/r
    "along U": (0.2, 0.4),
    "along W": (1.65, 0.5),
    "unmeasured W": (math.log(27), 0.3),  # log Var(W) / ⟨|F|²⟩
    "unmeasured W with U": (0.3, 0.2),  # artanh of their correlation
}
HIGHER_ORDERS_OF_A_LEVEL = {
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
