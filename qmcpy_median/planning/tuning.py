"""The constants that set the planner's effort and its choices.

Pilots forecast what the replicates would still cost under each candidate plan. *Effort* is what
planning has cost so far, in evaluations of f, with its own arithmetic priced by costs.py. Planning
goes on in rounds for as long as its effort is below a share of the cheapest forecast. A round tries
the maps that it can afford, and refines the surrogates that may still win.

Gains and forecasts are in levels, so 1 is a factor of two.
"""

# Effort may reach the first share of the forecast in the first two rounds, and while one of the
# last two has gained. Otherwise it stops at the second, which is what an f that no plan helps must
# pay.
GAINING_SHARE, IDLE_SHARE = 0.6, 0.06
# A round has gained if a forecast or a residual fell by this, which is above their noise.
GAIN = 0.7
GROWTH, LEAST_ROUND = 0.6, 200  # A round adds this share to the evaluations, and at least so many.
# Planning rests after so many rounds in a row that each add less than this share to its
# evaluations. Three give each guess at a map its turn.
MOST_FRUITLESS, FRUITFUL = 3, 0.1
BUDGET_SHARE = 0.25  # Of n_limit, for all planning. So it never costs the replicates two levels.
# Nanoseconds of arithmetic that are allowed besides, if only a plan could finish within n_limit.
LAST_RESORT = 2.5e7

# A candidate that has stopped gaining is dropped if it is this far behind the best.
CONTENDING = 2.5
# Refinements in a row without a gain, after which line splitting has no more claim to come first.
# The fit of an Asian option stalls for one or two while its ranks rise.
MOST_STALLS = 3
# A first fit goes before a guess at a map, unless it takes this many times the guess's effort. So a
# smooth model is fitted at once, and a path of hundreds of steps is rotated first.
FIT_FIRST = 4

FIRST_LEVEL = 7  # Of the pilots: the least with the five block levels that a forecast reads.
# The pilots begin within this many levels of the replicates, or a net that stalls on f for a few
# levels makes a poor plan look good.
LAG = 3
PILOT_SHARE = 0.12  # Of the evaluations, for each candidate's pilots, which judge its surrogate.

# Added to a surrogate's forecast, which uses the points that guided its fit. Without it the fit of
# Keister's integrand stops too early.
IN_SAMPLE_BIAS = 1.0
# The rates n^-SLOPE at which errors are expected to fall: between Monte Carlo's 1/2 and a net's 1,
# and slower on what a surrogate leaves, which has no low-order part.
SLOPE, RESIDUAL_SLOPE = 0.8, 0.7
# The root mean square residual to aim at, over tolerance · √n at the first level that is left. The
# bound is about 2.2 of those, and the rest is for a residual with a tail.
TARGET = 0.15

# A map that is passed in is used as it stands if it should end within so many levels of its first,
# or so many before the plain rule. A search would then cost more than it could save.
REUSED_LEVELS, REUSED_GAIN = 2, 5
