"""Links that learn: a run that is stepped, as a PettingZoo environment."""
