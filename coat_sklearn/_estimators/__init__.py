"""The scikit-learn face: the base class, one small class a method, and the group test."""
