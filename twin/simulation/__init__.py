"""The cell as a SimPy model. Only this package knows the hidden truth."""
