"""Shapley decompositions: by refitting on feature subsets, and through shap without refitting."""
