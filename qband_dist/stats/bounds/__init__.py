"""The ways to bound a monotone quantile curve, behind one interface."""
