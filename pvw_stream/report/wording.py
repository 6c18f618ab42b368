"""What the page and the figures call things."""

COMBINATIONS = {"hmp": "HMP", "simes": "Simes", "bonferroni": "Bonferroni"}
