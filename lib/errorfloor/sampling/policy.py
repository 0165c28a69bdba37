"""The constants of the adaptive estimate's policy: of `estimators.adaptive`, `learning.pilots` and `chains.levels`.

They decide how its time is spent. docs/method.md explains the mechanisms, and `make bench-mechanisms` measures them.
"""

# The shares
EVENT_FLOOR = (0.15, 0.5)  # stays with the events, which may take over next; more if chains can do the rungs' work
WATERFALL = 0.7  # of the time goes to the rungs near the waterfall, where pilots seldom meet what matters
STRAYS = 0.1  # of the pilots' rate: if more ends on unknown events, as much again is taken to be hidden
MAX_STRAYED = 0.7  # but by that sign alone a point is no harder than this
CLIMBABLE = 1e-11  # below it, chains from common frames cost too much for a floor; they start from the events instead


# The pilots
ROUNDS = (5, 16)  # the least, for the shares to settle, and the most
FIRST_TRIALS = (128, 2048)  # the range of the first round, which takes about a hundredth of the budget
GROWTH = 1.6  # of each round over the last
PILOT_SHARE = 0.25  # of the budget at most, and of a run's expected cost once the rounds have settled
MAX_FAILURES = 50_000  # of a round, for the memory's sake
NEW_EVENTS = 150  # a round adopts at most so many of the heaviest, and so many of the likeliest
NEARER = 0.9  # an adopted event with this share of the least d² shows that the list lacks what matters
HEAVIEST_KEPT = 64  # the heaviest pilot failures, which the final mixture must be able to draw
WEIGHT_TERMS = 150  # for each edge of the graph: a weight then costs about as much as decoding its failure
LEFT_OUT = 0.03  # but the mixture grows past that until no more than this of the rough rate is left out
TERMS_RANGE = (500_000, 8_000_000)  # the least that a short code gets, and the most that memory should hold

# The chains
STEPS = (32, 96)  # of a chain: in a floor; and at a hard point, where short ones stay in one trap and come in clusters
LONG_LEVELS = 3  # the highest have chains of that length; those of each level below are half as long, down to 32
KEPT_STEPS = 0.23  # of the steps, which is best for a random walk
FIRST_STRIDE, STRIDES = 0.07, (0.004, 0.33)  # the share of the noise that a step renews: a guess, and the range
LEVEL_FACTORS, MAX_LEVELS = (8, 16), 20  # each level is so many times rarer than the last, for those two lengths
SLOW_FACTORS = (30, 300)  # in a floor, the lowest is so many times as common as failure: more where the pilots strayed
COMMON = 0.02  # at a hard point it has this rate: the weights of tilted frames at any rarer level have a heavy tail
NEGLIGIBLE = 20  # times rarer than the mixture's failures: if those of its chains are, a point is not hard after all
MAX_SLOW = 0.2  # slowness comes in steps, and the one above is taken if the lowest would have a higher rate
SPLIT_RATES = (1e-100, 1e-3)  # below, masses would overflow; above, no failure is too rare to be met directly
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
