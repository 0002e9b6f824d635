"""The constants that set the planner's effort and its choices.

The policy: pilots forecast what certifying would still cost under each candidate. Planning goes on,
in rounds that each add GROWTH to its evaluations, while its effort is below a share of the best
forecast: GAINING_SHARE at first and while a recent round has gained, and IDLE_SHARE otherwise. Each
round tries the maps that it can afford, and refines the surrogates of the candidates that are
within CONTENDING levels of the best. On a cheap f, effort that has shown no gain is held to half of
IDLE_SHARE, plus an exploration budget.
"""

# Less stops short on fits that start slowly; more shows on integrands that no plan helps.
GAINING_SHARE, IDLE_SHARE = 0.3, 0.06
# Levels. A round has gained if a forecast or a residual fell by this. Less takes the noise of
# forecasts for progress; more gives up on slow fits.
GAIN = 0.7
GROWTH, LEAST_ROUND = 0.6, 200  # Less takes more rounds; more overshoots.
# Planning rests after so many rounds that each add less than this share to its evaluations. Fewer
# end it before maps are guessed at; more only take time.
MOST_FRUITLESS, FRUITFUL = 3, 0.1
# Of n_limit, for all planning; and of the next level, for exploration. More costs a level.
BUDGET_SHARE = 0.25
# Nanoseconds of planning overhead that are allowed besides, before any candidate shows a gain or if
# only a plan could finish within n_limit. Less puts off plans; more is felt in a short run.
EXPLORATION = 2.5e7
# Effort is sized by a forecast only up to so many levels beyond the pilots. More spends in vain on
# an f whose convergence speeds up; less stops short at tight tolerances.
MOST_REACH = 7
CONTENDING = 2.5  # Less drops fits that start slowly; more spreads the effort thin.
# Refinements in a row without a gain, after which line splitting has no more claim to come first.
# Fewer give up while the ranks are still rising; more starve the other maps.
MOST_STALLS = 3
RETRY = 8  # A map is proposed again once the effort has grown by this factor.
# A first fit goes before a guess at a map, or another branch's fit, unless it takes this many times
# their effort. Less tries rotations on smooth models; more fits hundreds of coordinates in vain.
FIT_FIRST = 4

FIRST_LEVEL = 7  # Of the pilots. Fewer points give no forecast; more show in a short run.
# The pilots stay within this many levels of the forecast. Fewer cost more; with more, a net that
# stalls on f for a few levels makes a poor plan look good.
LAG = 2
# The most that a doubling of the pilots may take of the forecast cost, or of n_limit. More shows
# where no plan helps; less chooses by forecasts that reach too far.
DOUBLING_SHARE = 0.03
PILOT_SHARE = 0.12  # Of the effort, for a candidate's pilots. Less lets noise pick the surrogate.

# Levels by which a surrogate must win, and a map too. Less lets the noise of forecasts choose them;
# more passes over real gains.
MARGIN = 0.6
# A plan that has outlasted its forecast by k levels is expected to need this times k more. Less
# never leaves a plan whose pilots missed a peak; more leaves one that was merely unlucky.
OVERRUN = 0.4
# The share of that error which the other candidates are expected to have too. Less changes back and
# forth between plans that are alike; more never leaves a poor one.
SHARED_OVERRUN = 0.7
# Levels added to a surrogate's forecast, which uses the points that guided its fit. Less stops
# refining too early; more passes over surrogates that help.
IN_SAMPLE_BIAS = 1.0
# The usual rate of convergence of nets, and that on what a surrogate leaves. Higher ones overlook
# what a map gains on a payoff with jumps; lower ones plan for runs that end early.
SLOPE, RESIDUAL_SLOPE = 0.8, 0.7
# The root mean square residual to aim at, over tolerance · √n at the first level that is left.
# More costs a level whenever the residual has a tail; less fits further than is needed.
TARGET = 0.15


# A plan that is passed in is used as it stands if it should end within so many levels of its first,
# or so many before the plain rule. A search would then cost more than it could save.
REUSED_LEVELS, REUSED_GAIN = 2, 5
