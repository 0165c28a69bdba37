"""Figures, the printed summary and the report, all made from the result tables."""
