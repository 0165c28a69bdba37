"""The reproduction of the tables and figures of Cole, Wilson, Hall and Giallorenzi (2006), "the paper".

`make paper` runs it, and docs/paper.md shows our results beside the paper's.
"""
