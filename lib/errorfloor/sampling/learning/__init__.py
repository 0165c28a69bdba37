"""What each round teaches the next: the mixture, the levels, and their shares of the time."""
