"""This package holds separate estimates of the kinds of failure that the adaptive estimate (step 3) tends to miss.

They use other means of sampling, so they do not share its blind spots. A point is compared with them before it is `ok`.
"""
