"""The pages. Each draws the figures that it is handed."""
