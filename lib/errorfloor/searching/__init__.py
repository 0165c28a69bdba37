"""Step 1 of the method (the paper's section 3): find the error events on which a decoder fails.

`run.find` is the entry point. It searches for trapping sets by decoding error impulses, or, where bits are only flipped
or erased, for the smallest patterns that the decoder cannot correct. The modules share these terms:

- An *event* is a sorted tuple of wrong bits. Its class (a,b) is its numbers of bits and of unsatisfied checks.
- An *orbit* is a set of events, or of bits, that the code's symmetry maps to one another. One stands for all.
- A *root* is a bit at which an impulse starts. A *recipe* is the parameters of the impulses at roots of one degree.
- An event is *near* if its squared distance d² to the error boundary is within `rounds.REACH` times the least.
- The *rough rate* of an event is exp(−d² / 2σ²), a crude error rate that serves to weigh events against each other.
- The two *searchers* are independent halves of a search. Their overlap tells how much both have missed.
- *Nominal seconds* are CPU time as a fixed cost model predicts it, so that results do not depend on the machine.
"""
