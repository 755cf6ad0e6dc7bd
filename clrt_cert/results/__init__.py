"""What a user gets from a checked certificate: the tube, its sharp bounds and its views."""
