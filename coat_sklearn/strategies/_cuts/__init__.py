"""Where to cut a covariate: the criteria, and the search."""

# Released pickles look for it here.
from coat_sklearn.strategies._cuts.search import Cut as Cut
