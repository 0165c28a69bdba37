"""Work on disk: plain records, a store of them by key, and a folder that one run has at a time."""
