"""The physics of a cut: kinematics, tool life, roughness, force and power."""
