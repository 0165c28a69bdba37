"""The adaptation of step 3's importance sampling, which runs in *rounds* that are each planned from the earlier ones.

`learner` fits the next round's mixture to the failures so far. `allocation` places the levels of its multilevel
splitting, and divides its time. `round_statistics` runs a round, and collects what both need.
"""
