# `make paper`: the tables and figures of Cole, Wilson, Hall and Giallorenzi (2006), with their parameters.
# README.md in this folder explains the keys. The paper's results are not here, but in lib/errorfloor/paper/values.yaml.
results: results/paper
seed: 1
shard_seconds: 600  # so that only the long runs at full size are split into many jobs

decoders:
  bp: {rule: sum-product, iterations: 50, clip: 35}  # the paper's "full precision" saturates near 35
  min-sum: {rule: min-sum, iterations: 50, clip: null}

paper:
  # `stand_in` marks a substitute for a matrix of the paper's that is not available.
  # To use the real matrix, replace its line, as in  cole-504: {file: H504.alist}
  matrices:
    # Regular (3,6). Each seed is the first that gives girth 8.
    cole-504: {stand_in: true, construction: {name: peg, n: 504, m: 252, check_degree: 6, seed: 3}}
    cole-1008: {stand_in: true, construction: {name: peg, n: 1008, m: 504, check_degree: 6, seed: 2}}
    # The paper says only that this code is irregular, and gives its size.
    dinoi-603: {stand_in: true, construction: {name: peg, n: 603, m: 302, degree: {2: 0.45, 3: 0.35, 7: 0.2}}}
    # Regular (4,8), of girth 4.
    mackay-4-8: {stand_in: true, construction: {name: random, n: 1000, m: 500, degree: 4, four_cycles: true}, rate: 0.5}
    peg-504: {catalogue: peg-504}
    mackay-1008: {catalogue: mackay-1008}  # what the paper calls "(1008,504) PEG"
    peg-1008: {catalogue: peg-1008}        # the true PEG code, to show that it is not the one that the paper used
    mackay-96: {catalogue: mackay-96.33.964}
    margulis-2640: {catalogue: margulis-2640}
    ramanujan-4896: {catalogue: ramanujan-4896, rate: 0.5}  # the paper's rate; the true one is 0.505
    takeshita-8192: {construction: {name: takeshita, n: 8192}}
    takeshita-16384: {construction: {name: takeshita, n: 16384}}

  # These are the eight codes in the paper's tables of the three steps. `search`, `d2_max`, `M` and `trials` are the
  # paper's. It lists no Eb/N0 for step 2 or for its curves, so we chose those, and all of `knee` (further points for
  # the adaptive estimate), `adaptive` and `monte_carlo`.
  curves:
    cole-504:
      search: {epsilon1: 3.6, gamma: 0.8, ebn0: 5}
      boundary: {ebn0: 5}
      trials: 195400
      ebn0: [3, 4, 5, 6]
      knee: [2, 2.5, 3.5, 4.5]
      adaptive: &short {precision: 0.15, budget: 40}
      monte_carlo: {ebn0: [2, 2.5, 3, 3.5], errors: 50, max_frames: 4e6}
    peg-504:
      search: {epsilon1: 3.6, gamma: 0.8, ebn0: 5}
      boundary: {ebn0: 5}
      trials: 115600
      ebn0: [3, 4, 5, 6]
      knee: [2, 2.5, 3.5, 4.5]
      adaptive: *short
      monte_carlo: {ebn0: [2, 2.5, 3, 3.5, 4], errors: 50, max_frames: 1.2e7}
    dinoi-603:
      search: {epsilon1: 3.5, gamma: 0.3, ebn0: 5}
      boundary: {ebn0: 5}
      d2_max: 29
      trials: 29980
      ebn0: [3, 4, 5, 6]
      knee: [2, 2.5, 3.5]
      adaptive: *short
      monte_carlo: &waterfall {ebn0: [2, 2.5, 3], errors: 50, max_frames: 1.5e6}
    cole-1008:
      search: {epsilon1: 4, gamma: 0.7, ebn0: 7}
      boundary: {ebn0: 7}
      d2_max: 60
      trials: 3900000
      # The paper gives no settings for min-sum. With those above, no impulse makes it fail on this matrix.
      min_sum: {search: &automatic {budget: 80}, trials: 390000}
      ebn0: [3, 4, 5, 6]
      knee: [2, 2.5, 3.5]
      adaptive: *short
      monte_carlo: *waterfall
    mackay-1008:
      search: {epsilon1: 4, gamma: 0.7, ebn0: 7}
      boundary: {ebn0: 7}
      d2_max: 60
      trials: 302100
      min_sum: {search: *automatic, trials: 302100}
      ebn0: [3, 4, 5, 6]
      knee: [2, 2.5, 3.5]
      adaptive: &long {precision: 0.15, budget: 80}
      monte_carlo: *waterfall
    margulis-2640:
      search: {epsilon1: 5, gamma: 0.3, ebn0: 6}
      boundary: {ebn0: 6}
      trials: 208600
      ebn0: [2.5, 3.5, 5]
      knee: [1.5, 1.75, 2, 2.25]
      adaptive: *long
      monte_carlo: {ebn0: [1.5, 1.75, 2], errors: 50, max_frames: 3e5}
    ramanujan-4896:
      search: {epsilon1: 5, epsilon2: 2, gamma: 0.4, ebn0: 6}
      boundary: {ebn0: 6}
      trials: 204000
      ebn0: [2.5, 3.5, 5]
      knee: [1.4, 1.6, 1.8, 2]
      adaptive: *long
      monte_carlo: {ebn0: [1.4, 1.6, 1.8], errors: 30, max_frames: 1e5}
    mackay-4-8:
      search: {epsilon1: 2.5, gamma: 0.4, ebn0: 8, v_num: 3}  # the paper's 4-bit impulses
      boundary: {ebn0: 8}
      d2_max: 20
      M: 1  # the paper's threshold left one event; on our substitute matrix it may leave none
      trials: 40000
      ebn0: [4, 5, 6]
      knee: [2.5, 3, 3.5, 4.5]
      adaptive: *short
      monte_carlo: *waterfall

  fewer_trials: [39000, 390000]  # smaller numbers of trials, with which cole-1008 is estimated too

  # The paper's three tables of event classes, all for mackay-1008. Their captions say 6 dB, but the distances in them
  # are those at 7 dB.
  class_tables:
    classes_1: {search: {epsilon1: 3.0, gamma: 0.6, ebn0: 6}, boundary: {ebn0: 7}}
    classes_2: {search: {epsilon1: 3.5, gamma: 0.6, ebn0: 6}, boundary: {ebn0: 7}}
    classes_3: {search: {epsilon1: 4.0, gamma: 0.6, ebn0: 6}, boundary: {ebn0: 7}}

  searches:
    takeshita-8192: {epsilon1: 6.25, epsilon2: 4, gamma: 0.45, ebn0: 6}
    takeshita-16384: {epsilon1: 6.25, epsilon2: 5, gamma: 0.4, ebn0: 6}
    mackay-96: {epsilon1: 3, gamma: 0.6, ebn0: 6}
    peg-1008: {epsilon1: 4, gamma: 0.6, ebn0: 6}

  # The paper's long runs of plain Monte Carlo. A run that `full` names has the paper's number of `frames`, and any
  # other has `scaled_frames`. `make paper-full` names both.
  full: []
  long_runs:
    mackay-1008: {ebn0: 4, frames: 6e8, scaled_frames: 6e7}
    cole-504: {ebn0: 5, frames: 3.15e9, scaled_frames: 1e7}

  # Not in the paper: the error floor of mackay-1008 against the limit on messages (`clip`), for both decoders.
  clips: {values: [20, 35, 65, null], ebn0: 5, search: *automatic, adaptive: *short}

  # The two sets of bits of mackay-96 whose subgraphs are drawn. Bits are numbered from 1 here.
  subgraphs: [[22, 28, 87, 92, 93], [2, 3, 23, 38]]
