# For --use-plugin: every step becomes a job, which asks for its own CPUs and memory.
plugin: SLURM
plugin_args:
  sbatch_args: --time=02:00:00
  max_jobs: 100
