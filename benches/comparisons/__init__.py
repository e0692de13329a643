"""`make bench`: the product beside its peers, on the same data and cores."""
