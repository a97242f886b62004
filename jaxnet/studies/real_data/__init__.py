"""The paper's two experiments on real data: botnets in the CTU-13 captures, and green taxis in Manhattan."""
