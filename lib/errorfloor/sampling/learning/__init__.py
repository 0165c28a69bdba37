"""Adaptive importance sampling, which runs in *rounds* that are each planned from the results of the earlier ones.

The module `round_statistics` runs one round and summarises its frames. From those summaries, `learner` fits the next
round's sampling density to the decoding failures. `allocation` plans that round's multilevel splitting: its thresholds,
and how much CPU time the sampling at each threshold gets.
"""
