"""Every constant of the adaptive estimate that is a matter of choice. None can bias it: they set only its cost.

docs/method.md explains the mechanisms, and `make bench-mechanisms` measures each by switching it off.
"""

# The density's shape
SOFTENING = 1.0  # standard deviations by which a shift stops short of the mean failure, since boundaries are ragged
CODEWORD_SOFTENING = 0.3  # a codeword's boundary is flat, so it needs less
LEAST_SOFTENED = 0.6  # of the fitted shift: with less, few frames would fail
OWN_SHIFT = 0.4  # first guess: of the way from y = 0 to the noiseless boundary, since the neighbours' noise helps
WEAK, WEAKENED = 0.6, 100  # but the nearest so many get what they need when all other bits are received as this
NEIGHBOUR_SHIFT = 0.75  # first guess, shared among the other bits of an unsatisfied check: one weak bit is enough
SHIFT_RANGE = ((0.2, 0.2, -0.3, -0.3), (12.0, 12.0, 1.0, 1.0))  # a fit outside it rests on a freak failure
GATE = 2.5  # standard deviations below its mean, at which a component is cut off: it loses under 1% of its frames
TRUST = 12.0  # the effective failures at which a fit and its prior count alike

# The shares
PRIOR_SHARE = 0.2  # of the events' trials follow their distances, so that one that pilots missed is still drawn
PRIOR_POWER = 4  # half of those fall as d² to this power: far slower than the rate, since distances predict roughly
STEEP_POWER = 20  # and half nearly as the rate does, so that the nearest of a long list are not lost in it
CLASS_SHARE = 0.25  # of the rest at least follow the result of their (a,b) class, which is less noisy than their own
SMEAR = (0.25, 0.65, 0.1)  # a rung's share goes to the one below, itself and the one above, whose failures overlap
RUNG_FLOOR = 0.08  # goes evenly to the rungs, which bound every weight and meet unknown events
EVENT_FLOOR = (0.15, 0.5)  # stays with the events, which may take over next; more if chains can do the rungs' work
WATERFALL = 0.7  # of the time goes to the rungs near the waterfall, where pilots seldom meet what matters
WATERFALL_REACH = (1.5, 3.5)  # standard deviations from the top rung to a failure's rarity: at it, and past it
STRAYS = 0.1  # of the pilots' rate: if more ends on unknown events, as much again is taken to be hidden
MAX_STRAYED = 0.7  # but by that sign alone a point is no harder than this
CLIMBABLE = 1e-11  # below it, chains from common frames cost too much for a floor; they start from the events instead

# The ladder
PLAIN = 0.02  # from this error rate up, plain Monte Carlo is as cheap as any mixture
TOP_FAILING = 0.15  # of the top rung's frames fail
RUNG_STEP = 0.8  # standard deviations between rungs, so that neighbours overlap well
MAX_RUNGS = 12  # each costs a pass over the bits for every weight
RUNG_PROBES = 64  # frames that tell whether a tilt is strong enough

# The pilots
ROUNDS = (5, 16)  # the least, for the shares to settle, and the most
FIRST_TRIALS = (128, 2048)  # the range of the first round, which takes about a hundredth of the budget
GROWTH = 1.6  # of each round over the last
PILOT_SHARE = 0.25  # of the budget at most, and of a run's expected cost once the rounds have settled
MAX_FAILURES = 50_000  # of a round, for the memory's sake
NEW_EVENTS = 150  # a round adopts at most so many of the heaviest, and so many of the likeliest
NEARER = 0.9  # an adopted event with this share of the least d² shows that the list lacks what matters
MEASURED_SECONDS = 1.0  # nominal: for the nearest events' distances at this point. The others' are scaled.
SMALL_REACH = 2  # times the least d²: beyond it, even a whole code's single bits add nothing
LONE_PROBES = 16  # bits of each degree that are tried alone
WITNESSES = 64  # the heaviest pilot failures, which the final mixture must be able to draw
WEIGHT_TERMS = 150  # for each edge of the graph: a weight then costs about as much as decoding its failure
LEFT_OUT = 0.03  # but the mixture grows past that until no more than this of the rough rate is left out
TERMS_RANGE = (500_000, 8_000_000)  # the least that a short code gets, and the most that memory should hold

# The chains
STEPS = (32, 96)  # of a chain: in a floor; and at a hard point, where short ones stay in one trap and come in clusters
LONG_LEVELS = 3  # the highest have chains of that length; those of each level below are half as long, down to 32
KEPT_STEPS = 0.23  # of the steps, which is best for a random walk
FIRST_STRIDE, STRIDES = 0.07, (0.004, 0.33)  # the share of the noise that a step renews: a guess, and the range
DRIFT_WIDTH, DRIFT_STRIDE = 6, 0.6  # a drift has so many times the bits, and renews this much: it is kept as often
LEVEL_FACTORS, MAX_LEVELS = (8, 16), 20  # each level is so many times rarer than the last, for those two lengths
SLOW_FACTORS = (30, 300)  # in a floor, the lowest is so many times as common as failure: more where the pilots strayed
COMMON = 0.02  # at a hard point it has this rate: the weights of tilted frames at any rarer level have a heavy tail
NEGLIGIBLE = 20  # times rarer than the mixture's failures: if those of its chains are, a point is not hard after all
MAX_SLOW = 0.2  # slowness comes in steps, and the one above is taken if the lowest would have a higher rate
SPLIT_RATES = (1e-100, 1e-3)  # below, masses would overflow; above, no failure is too rare to be met directly
HEAVY = 4  # times a chain's mass: a lighter frame enters a level directly, since the chains' states come in clusters
MAX_FAMILY = 64  # chains at one level that descend from one trial, so that a deep trap cannot take all the time
CHAINS = (32, 128)  # that step together: enough to fill the lanes, and on a short code to hide Python's time
STEP_GOALS = (1e-3, 5e-3)  # nominal seconds for a step of them all: in the pilot, and in the run
CHAIN_TIME = (0.2, 0.8)  # that a high level takes, over the time of the trials: in the floor, and at a hard point
LEVEL_VARIANCE = 80  # relative, that each level adds to one step of a chain
SPLIT_VARIANCE = 1000  # of a trial, relative, is about the most that is left where chains count the heavy failures
MIN_CHAIN_BATCHES = 2  # of a run, so that its error rests on some sixty chains at each level

# The run
MARGIN = 0.75  # it is planned for this fraction of the requested error, so that it seldom needs extending
PLANNED_SHARE = 1 / 3  # of the budget at most is fixed in advance, since the pilots' variance and costs are rough
WATERFALL_LENGTH = 4  # at the waterfall it is this much longer than the pilots, since a short run hides its variance
PLAIN_FAILURES = 300  # but it need be no longer than plain Monte Carlo takes to meet so many
BORROWING = 2  # times its own budget, that a point of an automatic curve may take; few of its points are hard
EXTENSION = 1.5  # the factor by which a run that missed its precision grows
LAST_LOOK = 0.02  # of the budget: what is left is too little for another look
AUDIT_FRAMES = 40_000  # the decodings of the search that checks a list of unknown completeness

# The verdict
MIN_EFFECTIVE = 25  # failures: with fewer, the standard error is itself too uncertain
SURE = 4.0  # standard errors by which two figures must differ to contradict each other
MAX_MISSING = 0.1  # of the rate, which is the default precision
MAX_UNMET = 0.25  # of the rate, in pilot failures that the run would not have drawn; they are few, and so noisy
MET_ANYWAY = 0.02  # a mixture reaches a failure if it weighs it below this share of the run's sum
