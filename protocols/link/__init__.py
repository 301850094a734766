"""A link's private side: its objective, its valuation, and how it reports them."""
