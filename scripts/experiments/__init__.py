"""The papers' experiments, and every accuracy figure in the docs. Pictures go to results/reproduce."""
