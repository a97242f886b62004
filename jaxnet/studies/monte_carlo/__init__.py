"""The paper's simulation study: its design, the run, and the tables and figures that come of it."""
