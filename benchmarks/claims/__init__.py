"""The claims of the paper, judged on the seeds of a report."""
