# The default job. It needs no download. README.md in this folder explains every key.
seed: 1

decoders:
  bp: {rule: sum-product, iterations: 50, clip: 35}

codes:
  # With no settings, pilots choose the search and the sampling density.
  tanner155:
    construction:
      name: quasi-cyclic
      lifting: 31
      shifts:
        - [1, 2, 4, 8, 16]
        - [5, 10, 20, 9, 18]
        - [25, 19, 7, 14, 28]
    ebn0: [2, 4, 6, 8]
    monte_carlo: {ebn0: [2, 3, 4, 5], errors: 50}

  # The paper's own procedure and parameters.
  peg504:
    construction: {name: peg, n: 504, m: 252, degree: 3, seed: 1}
    ebn0: [5, 6]
    search: {epsilon1: 3.6, gamma: 0.8, ebn0: 5}
    estimate: {method: paper, M: 500, trials: 200000}
    monte_carlo: {ebn0: [2, 2.5, 3], errors: 50}
