"""The second pass over a leg: from steps to segments that the checker can confirm, and to their bytes."""
