"""Speed, as ratios from one run. Close everything else first."""
