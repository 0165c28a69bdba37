"""Step 3 (the paper's sections 5 and 6) and plain Monte Carlo: densities, tallies, intervals and bounds."""
