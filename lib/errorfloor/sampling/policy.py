"""The tuning constants by which the adaptive estimate spends its time. Others stand beside the code that they steer.

No constant can bias a round. The ones that say when a point stops move its mean a little, which `make validate`
measures. docs/method.md defines the terms, and `make bench-mechanisms` measures what each mechanism is worth.
"""

# The rounds
FIRST_TRIALS = 1024  # trials in the first round, which has no chains; each later round doubles the total time
FIRST_SECONDS = 1.5  # the first round's limit in nominal seconds, so that a long code too has a first answer soon
LEAST_ROUNDS = 4  # rounds before a point may stop, so that it has had time to meet the events that its list lacks
STOPPING_TESTS = 4  # stopping tests in each round, so that a run overshoots by a quarter at most
APART = 3.0  # A round that is this many standard errors from the earlier ones has met something that they missed.
# A round's weight in the mean is this times the last round's. That is more than the ratio of their lengths, so an early
# outlier fades.
RECENCY = 3.0
MARGIN = 0.85  # A point plans its end for this fraction of the requested error, so that it seldom needs a second plan.
LONGEST_PLAN = 1.5  # It plans its end once that is at most this many times its time so far.
# While too much of its rate seems to be missing, a point runs for up to this many times as long as it took to become
# precise.
PATIENCE = 4
SIDE_SHARE = 0.25  # the largest share of a budget for each job other than the trials, such as checking the list

# The levels and their chains
MANY_WRONG = 64  # a number of wrong counted bits that is more than a trapping set has
# An iteration that starts from w wrong counted bits adds 1 − DISCOUNT × min(w / MANY_WRONG, 1) to the convergence time.
# That leads the chains toward trapping sets.
DISCOUNT = 0.6
LEVEL_FACTOR = 8.0  # the ratio of a level's probability to that of the next level
TOP = 3.0  # the least ratio of the highest level's probability to the frame error rate
STEPS = 24  # steps in each Markov chain
ACCEPTANCE = 0.25  # the acceptance rate that is best for a random walk (Roberts, Gelman and Gilks)
# A frame enters a level directly from the mixture if its weight is at most this times the mass that one chain brings
# there.
WEIGHT_LIMIT_FACTOR = 4.0
MIXTURE_TIME = 0.5  # the mixture's share of the time; shares that follow the measured variances do no better
LEAST_KEPT = 0.125  # the share of the mixture's frames that thinning keeps in a stratum far below all failures
# This many strata below the failures are thinned no more than the failures' own, since failures of higher weight may
# yet be met there.
KEPT_BELOW = 2
# Roulette starts at this fraction of the mass below which decoding costs more than it gains. It is below 1 because
# failures also serve to fit the mixture.
ROULETTE = 0.2
MOST_DECODING = 0.8  # the largest share of the time for the particles that a costly target decoder takes by their worth
WORTH_BELOW = 0.5  # the least ratio of a stratum's worth to that of the stratum above, for the reason of `KEPT_BELOW`

# The mixture
ADOPTING = 0.1  # the time for measuring the new events that a round met, as a share of the round's time
NEW_SHARE = 0.1  # One adopted event with this share of the rough rate shows that the list lacks events that matter.
WEIGHT_BITS = 200  # the bits of all events of the mixture, per edge of the graph, at which a weight costs a decoding
LEFT_OUT = 0.03  # The mixture grows past that size until it leaves out at most this share of the rough rate.
PRIOR_SHARE = 0.1  # the share of the events' trials that goes by distance, so that an event not yet met is drawn too
DEFENSIVE_SHARES = (0.08, 0.5)  # the range of the defensive mixture's share, which bounds every weight
PATTERN_SECONDS = 0.25  # of the first search for failing patterns, which finds most of them on a code of 648 bits
# Below this σ no bit gets the tilt 1/σ at random. Its factor would overflow float32, and whole frames no longer fail.
MIN_SIGMA = 0.15
