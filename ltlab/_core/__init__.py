"""The model and its data: the layer that every other one builds on."""
