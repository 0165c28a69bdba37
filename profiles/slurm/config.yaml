executor: slurm

# Edit these two, or leave them out for your cluster's defaults.
# default-resources:
#   slurm_partition: my-partition
#   slurm_account: my-account

jobs: 200
cores: 1000
local-cores: 2
retries: 2
latency-wait: 60
# Most shards take about half a minute.
slurm-init-seconds-before-status-checks: 5
