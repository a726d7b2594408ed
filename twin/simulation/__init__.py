"""The cell as a SimPy model. It plays the tools' true behaviour, which tracking and learning never see."""
