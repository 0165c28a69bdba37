"""Adaptive importance sampling, which runs in *rounds* that are each planned from the results of the earlier ones.

`learner` fits the next round's sampling density to the failures so far. `allocation` chooses the thresholds of that
round's multilevel splitting, and divides its time. `round_statistics` runs a round, and collects what both need.
"""
