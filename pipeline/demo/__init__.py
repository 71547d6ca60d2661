"""`welltally demo`: a simulated well test, and its true volumes."""
