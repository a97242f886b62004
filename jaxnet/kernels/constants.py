"""The constants of the method that the dense kernels share with the listed form, whose host code imports them here."""

# The MRE programme

# Misfit costs more than the three changes that a detour around one pair takes.
KAPPA = 4.0
# Over every pair the tie-break is (η/2) ‖Λ - Λ0‖₂², with this η in the programme's unit. It is not tuned.
# On the paper's simulated networks it brought two solvers to the same rates, and cost no accuracy.
ETA = 0.1
# The interior-point method takes 10 to 60 steps, so this leaves ample room.
MAX_ITER = 200
# The duality gap to stop at, for each row and column. A rate is then off by about its root, in the programme's unit.
GAP = 1e-13
# A solve counts if its objective is proven to be this close to the optimum, relative to its size. Set by
# judgement: it leaves room for rounding, and is far closer than the EM needs.
SOLVED = 1e-7
# A pair that no meter gives this share of its largest weight counts as unseen. Set by judgement: κ grows as
# the inverse of the faintest weight, and must stay well within what a solver can resolve.
FAINTEST = 1e-6

# The EM

# The EM never moves a rate of exactly 0, so each pair starts at least this share of its typical rate. It is set by
# judgement: a higher floor disturbs the start, and from a lower one a pair needs more steps to rise.
START_FLOOR = 1e-3
# In trials, four to six points gave the rates of the exact fit to 5e-3 at worst, and typically to 2e-6.
GAUSS_POINTS = 6
# The next three are set by judgement. Uncompressed readings come in blocks of this many bins, to bound memory.
RAW_BLOCK = 64
# One Gauss rule serves a meter if it gets the mean of ln(1 + reading) right to this.
RULE_TOLERANCE = 1e-3
# If not, each range of readings that spans this factor gets a rule. Narrower ranges would be more exact, and more work.
RANGE_FACTOR = 16
# A Lanczos coupling below this, on values scaled to at most 1, is rounding: near the root of a float64's precision.
NO_COUPLING = 1e-7

# The tests

# In ψ, what a baseline of 0 stands for inside the logarithm: half an event in the window, as is usual for no count.
EVENTS_FOR_ZERO = 0.5
# A draw whose ψ is within this share of the data's ties with it, so that rounding cannot part equal counts.
TIED_PSI = 1e-6
# Relative to a meter's variance. It stands in for the zero variance of what the baseline rules out, such as unequal
# egress and ingress, so that such a residual outweighs everything else. The inverse keeps about 7 of its 16 digits.
RIDGE = 1e-9
# Each pass shrinks a residual's part inside the covariance's range by the ridge, so two leave less than rounding does.
RIDGE_PASSES = 2
# Less than this much of an event is rounding. Set by judgement, well clear of both 0 and 1.
TRACE = 0.25
# The share of a sum of exact readings that 64-bit arithmetic may lose: a few times its 2e-16.
SUMMING = 1e-15
# Sums of up to 8,192 tags below this are exact in 64-bit floats, and two sets of them agree once in 1e12.
LARGEST_TAG = 1 << 40

# The search for suspects

# Chosen by judgement: a longer list is not read, and each suspect adds to the cost of every revision.
MAX_SUSPECTS = 12
# A step may also drop earlier choices, so there are more steps than suspects; the bound ends any cycle.
MOST_STEPS = 2 * MAX_SUSPECTS
# Two sets of explanations this close in χ² have a likelihood ratio under 10, since 4.6 = 2 ln 10.
TIE = 4.6
# A candidate that explains less χ² than this has a p-value above 0.15 even before the search is allowed for.
LEAST_GAIN = 2.0
# In χ². Where a pair and its node fit alike, the pair says more. This is what one useless parameter gains on average.
PAIR_BONUS = 1.0
# In χ², by judgement. A list that is shorter by one is preferred unless the longer is a hundred times as likely.
BREVITY_BONUS = 2 * TIE
# A candidate with less than this share of its information left is a combination of the chosen ones. It is an
# allowance for rounding, some way above the 2e-16 of 64-bit floats.
DEPENDENT = 1e-12
# A fitted rate may lie below 0 by rounding and by this many standard errors, the usual margin for chance.
ROUNDING_BELOW_ZERO = 1e-9
ERRORS_BELOW_ZERO = 2
# The usual half an event, by which a count is moved towards its mean before a continuous tail judges it.
CONTINUITY_CORRECTION = 0.5
# Keeps a variance of 0 out of a denominator, and changes no other.
LEAST_VARIANCE = 1e-300
# The normal distribution's 97.5% point, for a 95% interval.
Z_95 = 1.96
# By judgement: enough to show that the choice is open, and few enough to read.
MOST_RIVALS = 3
# To tell a relay from a pair. By judgement: the variance of ten normal values has a standard error of half its size.
FEWEST_RELAY_BINS = 10
# The share of a pair's rise that shows in its ends' covariance with the imbalance is near 1 for a relay and near 0
# for a true pair. The line between them trades missed relays against split pairs, and was set by judgement.
RELAYED_SHARE = 0.3
# Stands in for a hidden rate of 0, which has no logarithm.
LEAST_HIDDEN_RATE = 1e-9
