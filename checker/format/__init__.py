"""This folder turns untrusted bytes into typed records and arrays, within fixed limits."""
