"""Selection by penalizing the marginal likelihood itself."""
