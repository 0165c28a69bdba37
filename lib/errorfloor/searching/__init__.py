"""Step 1 of the method of Cole et al. (2006, section 3): find the error events on which a decoder fails.

`run.find` is the entry point. It searches for trapping sets by decoding *error impulses*, which are noiseless frames
with a few bits shifted toward error. On a channel that only flips or erases bits, it searches for the smallest sets of
flips or erasures that the decoder cannot correct. The modules share these terms:

- An *event* is a sorted tuple of wrong bits. Its class (a,b) is its numbers of bits and of unsatisfied checks.
- An *orbit* is a set of events, or of bits, that the code's symmetry maps to one another. One stands for all.
- A *root* is a bit at which an impulse starts. A *recipe* is the parameters of the impulses at roots of one degree.
- An event's *d²* is the squared length of the least noise, equal on all its bits, that makes the decoder fail. The
  event is *near* if its d² is at most `rounds.REACH` times the least d² of any event.
- The *rough rate* of an event is exp(−d² / 2σ²) at a noise variance σ². It is a crude error rate that serves to weigh
  events against each other.
- The two *searchers* are independent halves of a search. Their overlap tells how many events both have missed.
- *Nominal seconds* are CPU time as a fixed cost model predicts it, so that results do not depend on the machine.
"""
