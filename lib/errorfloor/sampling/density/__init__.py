"""The density that frames are drawn from: a mixture of tilted channels, and the exact weight of a frame under it."""
