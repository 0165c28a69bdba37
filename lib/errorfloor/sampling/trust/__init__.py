"""How far a result can be trusted: its interval, what it may have missed, its bounds and its verdict."""
