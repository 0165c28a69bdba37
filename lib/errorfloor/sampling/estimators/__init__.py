"""This package holds the estimators of the error rate, the choice of a curve's points, the result tables, and
replay.
"""
