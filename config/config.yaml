# The default config, which runs if no other is given. It needs no download. README.md in this folder
# explains every key.
seed: 1

decoders:
  bp: {rule: sum-product, iterations: 50, clip: 35}

# With no settings, each curve runs from the waterfall to about 1e-15.
codes:
  tanner155:
    construction: tanner
  peg504:
    construction: {name: peg, n: 504, m: 252, degree: 3, seed: 1}
