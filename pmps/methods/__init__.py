"""The ways from a model to a state that can be measured. Each knows its own cost."""
