# submitit's SLURM launcher, set to requeue a job that is preempted or runs out of time.
# A requeued job computes only what its earlier lives did not store.
defaults:
  - submitit_slurm

timeout_min: 240
cpus_per_task: 1
# submitit requeues no time-out unless this is raised.
max_num_timeout: 100
signal_delay_s: 60
