"""This package says how far an estimate of step 3 can be trusted: its intervals, bounds, missing share and verdict."""
