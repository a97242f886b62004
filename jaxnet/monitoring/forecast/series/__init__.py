"""A group of series, such as all watched meters: their seasons, noise, tails, jobs and lasting changes."""
