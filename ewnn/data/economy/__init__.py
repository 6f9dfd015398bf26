"""The economy: a few series that entities share, and whose future is an input of a model."""
