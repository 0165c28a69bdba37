"""A user's own decoder: loading it, telling when it has changed, and checking it before it is believed."""
