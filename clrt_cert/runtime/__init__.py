"""What limits an analysis from outside, and why one stops: the time limit, Ctrl-C, threads and progress."""
