"""This folder makes the pictures, the report and the exports of a checked certificate."""
