"""The constants that set the planner's effort and its choices.

The policy: pilots forecast what each candidate would still cost to certify. Planning goes on, in
rounds that each add about GROWTH to its evaluations, while its effort is below a share of the best
forecast: GAINING_SHARE while the last two rounds have gained, and IDLE_SHARE otherwise. Each round
tries the maps that it can afford, and refines the surrogates of the candidates that are within
CONTENDING levels of the best.
"""

# Less stops short on fits that start slowly; more shows on integrands that no plan helps.
GAINING_SHARE, IDLE_SHARE = 0.3, 0.06
# Levels. A round has gained if a forecast or a residual fell by this. Less takes the noise of
# forecasts for progress; more gives up on slow fits.
GAIN = 0.7
GROWTH, LEAST_ROUND = 0.6, 200  # Less takes more rounds; more overshoots.
BUDGET_SHARE = 0.25  # Of n_limit. More costs the replicates a level.
# Effort is sized by a forecast only up to so many levels beyond the pilots. More spends in vain on
# an f whose convergence speeds up; less stops short at tight tolerances.
MOST_REACH = 7
CONTENDING = 2.5  # Less drops fits that start slowly; more spreads the effort thin.
RETRY = 8  # A map is proposed again once the effort has grown by this factor.
BRISK = 1.5
FIT_FIRST = 4
SPLIT_GAINS = True
SPLIT_STALLS = 2
ALTERNATE = True

FIRST_LEVEL = 7  # Of the pilots. Fewer points give no forecast; more show in a short run.
# The pilots stay within this many levels of the forecast, or of the plain rule's. Fewer cost more;
# with more, a net that stalls on f for a few levels makes a poor plan look good.
LAG, PLAIN_LAG = 2, 4
PILOT_SHARE = 0.12  # Of the effort, for a candidate's pilots. Less lets noise pick the surrogate.
PILOT_TIME = 0.015

# Levels by which a surrogate and a map must win, and more for each level that the forecast reaches
# beyond the pilots. Less lets the noise of forecasts choose; more passes over real gains.
SURROGATE_MARGIN, MAP_MARGIN, REACH_MARGIN = 0.5, 0.8, 0.25
MOST_DOUBT = 2.0
# Levels added to a surrogate's forecast, which uses the points that guided its fit. Less ends
# planning a round early; more plans on for nothing.
IN_SAMPLE_BIAS = 1.0
CHANGE = 1.4
# A plan that has outlasted its forecast by k levels is expected to need this times k more. Less
# never leaves a plan whose pilots missed a peak; more leaves one that was merely unlucky.
OVERRUN, MOST_OVERRUN = 0.4, 5
# The root mean square residual to aim at, over tolerance · √n at the first level that is left.
# More costs a level whenever the residual has a tail; less fits further than is needed.
TARGET = 0.15
