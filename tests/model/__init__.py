"""The engine against the model in `reference`, on drawn logs and configurations.

To cover a new option, give `reference.Run` its meaning, draw it in `drawing.OPTIONS`, and if
the pipeline spells it differently, add it to `harness.arguments`.
"""
