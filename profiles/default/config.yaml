# Snakemake always applies this profile, on top of any other.

# The workflow holds a lock of its own, which dies with its process, so a killed run needs no --unlock.
nolock: true
rerun-incomplete: true
# Work is stored under a hash of its settings and source code, and stamp files carry any change to the tables.
rerun-triggers: [mtime]
# Short jobs need no solver to schedule them.
scheduler: greedy
quiet: [rules, host]
