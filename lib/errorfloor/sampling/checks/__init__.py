"""Independent estimates of the kinds of decoding failure that adaptive importance sampling tends to miss.

They draw their frames in other ways, so they do not share its blind spots. An estimated error rate is compared with
them before it gets the verdict `ok`, which says that it can be trusted.
"""
