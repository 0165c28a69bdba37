"""Pilot runs, and how they fit the mixture to one point of the curve."""
