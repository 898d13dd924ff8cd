# One Slurm array task for each job. A task that times out or is pre-empted resumes itself.
defaults:
  - submitit_slurm

name: lbmlearn
cpus_per_task: 1
mem_gb: 4
timeout_min: 120
max_num_timeout: 20
signal_delay_s: 30
array_parallelism: 200
additional_parameters:
  requeue: true
