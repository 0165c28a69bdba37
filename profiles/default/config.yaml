# Snakemake always applies this profile, on top of any other.

# The workflow holds a lock of its own, which dies with its process, so a killed run needs no --unlock.
nolock: true
rerun-incomplete: true
# The workflow's own receipts tell when the settings or the source code have changed.
rerun-triggers: [mtime]
# Short jobs need no solver to schedule them.
scheduler: greedy
quiet: [host]
