# The numbers in C. A. Cole, S. G. Wilson, E. K. Hall and T. R. Giallorenzi, "A General Method for Finding Low Error
# Rates of LDPC Codes" (2006), as printed. They are only ever set beside ours: no search, ranking or estimate reads them.
# The paper's parameters are in config/paper.yaml. Bits and checks are numbered from 1 here, as they are there.

unsatisfied_checks: [[4], [2, 11]]  # the unsatisfied checks of the (5,1) and (4,2) sets of the (96,48) code
decodings: {mackay-96: 12000, mackay-1008: 126000}  # the impulses that a search decodes

longest_sample: {roots: 93, words: 28}  # the sample from which the count of takeshita-16384 is extrapolated
long_searches:  # the least weight of a codeword found, the number of such words, and the search's hours
  ramanujan-4896: {weight: 24, count: 204, hours: 24}
  takeshita-8192: {weight: 52, count: 3775, hours: 320}
  takeshita-16384: {weight: 56, count: 4928, hours: 2112}

caption_ebn0: 6  # the Eb/N0 in dB that the captions of the class tables give
classes:  # each row is a, b, the number of events, their mean d², and the number of elementary ones
  classes_1:
    - [6, 2, 5, 12.47, 5]
    - [4, 2, 6, 12.43, 6]
    - [8, 2, 3, 12.79, 3]
    - [10, 2, 3, 14.29, 3]
    - [9, 3, 27, 19.93, 27]
    - [7, 3, 57, 22.27, 57]
    - [12, 2, 1, 19.61, 1]
    - [5, 3, 21, 29.32, 21]
    - [11, 3, 2, 79.34, 2]
    - [10, 4, 5, 70.70, 5]
    - [8, 4, 8, 77.49, 7]
    - [6, 4, 21, 55.89, 21]
  classes_2:
    - [6, 2, 5, 12.47, 5]
    - [4, 2, 6, 12.43, 6]
    - [8, 2, 3, 12.79, 3]
    - [10, 2, 4, 14.26, 4]
    - [12, 2, 4, 16.08, 4]
    - [9, 3, 89, 22.20, 88]
    - [7, 3, 97, 23.58, 97]
    - [14, 2, 2, 17.74, 2]
    - [11, 3, 8, 39.39, 8]
    - [5, 3, 90, 33.90, 90]
    - [10, 4, 30, 64.40, 29]
    - [8, 4, 82, 56.71, 82]
    - [6, 4, 127, 55.57, 127]
    - [12, 4, 2, 45.85, 0]
    - [7, 5, 15, 82.75, 15]
    - [9, 5, 4, 98.12, 4]
    - [11, 5, 5, 120.52, 4]
    - [13, 3, 1, 159.03, 0]
    - [15, 3, 1, 183.49, 1]
  classes_3:
    - [6, 2, 5, 12.47, 5]
    - [4, 2, 6, 12.43, 6]
    - [8, 2, 3, 12.79, 3]
    - [10, 2, 4, 14.26, 4]
    - [12, 2, 6, 16.64, 6]
    - [9, 3, 113, 21.29, 111]
    - [7, 3, 110, 26.59, 109]
    - [14, 2, 3, 17.73, 3]
    - [11, 3, 49, 23.38, 48]
    - [16, 2, 1, 19.36, 1]
    - [13, 3, 9, 52.08, 9]
    - [5, 3, 104, 35.88, 104]
    - [10, 4, 124, 48.36, 116]
    - [8, 4, 469, 45.96, 466]
    - [12, 4, 12, 94.28, 5]
    - [6, 4, 384, 54.95, 383]
    - [9, 5, 104, 90.18, 100]
    - [11, 5, 10, 100.19, 7]
    - [14, 4, 3, 97.89, 1]
    - [7, 5, 176, 80.71, 172]
    - [15, 3, 3, 124.18, 0]
    - [13, 5, 1, 159.03, 1]
    - [15, 5, 1, 183.49, 0]
  classes_504:
    - [10, 2, 22, 15.01, 22]
    - [12, 2, 5, 15.87, 5]
    - [11, 3, 20, 23.29, 17]
    - [9, 3, 186, 20.68, 186]
    - [10, 4, 46, 28.64, 40]
    - [13, 3, 4, 19.76, 3]
    - [8, 4, 303, 27.78, 300]
    - [7, 3, 106, 26.09, 106]
    - [12, 4, 3, 41.87, 2]
    - [6, 4, 1178, 41.14, 1178]
    - [9, 5, 15, 27.99, 13]
    - [7, 5, 41, 32.92, 41]
    - [11, 5, 1, 26.82, 0]
    - [5, 3, 24, 41.30, 24]

verification:  # Monte Carlo of the (1008,504) code at 4 dB; the bits are from comments in the paper's LaTeX source
  frames: 600000000
  errors: 85
  outside_the_list: 5
  sets:
    - {bits: [71, 287, 431, 517, 854, 938], b: 2, errors: 28, d2: 14.31}
    - {bits: [99, 330, 419, 595, 697, 885], b: 2, errors: 20, d2: 14.36}
    - {bits: [19, 130, 193, 208, 290, 535, 744, 771], b: 2, errors: 11, d2: 14.35}
    - {bits: [62, 200, 221, 322, 436, 511, 905, 972], b: 2, errors: 8, d2: 14.46}
    - {bits: [77, 236, 240, 275, 289, 333, 469, 965, 980, 986], b: 2, errors: 3, d2: 15.54}

cole_504_monte_carlo: {frames: 3150000000, errors: 13}

steps:  # step 1: hours. Step 2: events, those below the threshold, least and mean d². Step 3: new events and hours.
  cole-504: {search_hours: 0.2, events: 578, below: 578, d2_min: 14.58, d2_mean: 35.15, trials: 195400, new_events: 209, hours: 2.0}
  peg-504: {search_hours: 0.2, events: 1954, below: 1954, d2_min: 11.04, d2_mean: 30.68, trials: 115600, new_events: 5649, hours: 2.0}
  dinoi-603: {search_hours: 1.5, events: 10760, below: 1499, d2_min: 15.47, d2_mean: 49.29, trials: 29980, new_events: 3525, hours: 4.2}
  cole-1008: {search_hours: 1.2, events: 750, below: 390, d2_min: 21.45, d2_mean: 57.20, trials: 3900000, new_events: 1574, hours: 78.8}
  mackay-1008: {search_hours: 1.2, events: 1700, below: 1007, d2_min: 13.46, d2_mean: 52.90, trials: 302100, new_events: 1842, hours: 5.0}
  margulis-2640: {search_hours: 8.2, events: 2640, below: 2640, d2_min: 31.97, d2_mean: 32.00, trials: 208600, new_events: 1001, hours: 19.5}
  ramanujan-4896: {search_hours: 24.0, events: 204, below: 204, d2_min: 24.00, d2_mean: 24.00, trials: 204000, new_events: 120, hours: 60.0}
  mackay-4-8: {search_hours: 1.7, events: 119, below: 1, d2_min: 17.16, d2_mean: 17.16, trials: 40000, new_events: 2, hours: 2.0}

margulis_multiplicity: 1320  # the number of (12,4) sets, and also of (14,4) sets
ramanujan_dimension: 2448
ramanujan_factor: 10  # the ratio of its estimate to 204 Q(√(48 Es/N0)): "about an order of magnitude"
approximation_factor: 100  # Q(√(2 d² Es/N0)) is good to "a couple orders of magnitude"
dinoi_lightest: 15  # the least weight of a codeword found in Dinoi's code
weight_four_class: [9, 4]  # the class (a,b) of the dominant event of the (4,8) code
min_sum_wins_above: 3.5  # the Eb/N0 in dB above which min-sum has the lower error rate
