"""The MRE programme: one interior-point method, over every pair or over the listed ones."""
