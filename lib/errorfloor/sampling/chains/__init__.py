"""Multilevel splitting: Markov chains that reach the failures which the mixture draws too seldom."""
