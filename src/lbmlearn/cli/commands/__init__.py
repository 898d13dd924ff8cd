"""One module for each command. Its `run` takes the checked settings and the job."""
