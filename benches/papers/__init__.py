"""`make reproduce`: the papers' experiments, run through the product."""
