"""Which files make which runs: scanning, the chains of jobs, their ids, and the roster."""
