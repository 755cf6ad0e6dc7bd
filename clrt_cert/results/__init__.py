"""This folder is what a user gets from a checked certificate: the tube, its sharp bounds and its views.

It reaches the checker only through `api` and `further_api`, its errors and the helpers of its command line.
"""
