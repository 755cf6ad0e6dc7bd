"""One analysis from start to end: search, check, repair, and advice in words."""
