"""State statistics and tests. Each file has a statistic and the function that estimates it."""
