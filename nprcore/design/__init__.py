"""The design that is cheapest, or safest, over the whole set."""
