"""What is estimated: the columns that are summed, and how their means give the answer."""
