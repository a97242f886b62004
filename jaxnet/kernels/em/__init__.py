"""The EM: one loop, the ε step, and the form that works on lists of pairs. `dense` has the other form."""
