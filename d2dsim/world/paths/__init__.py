"""Where the gains of a cell's paths come from: drawn together, drawn by keys, or given."""
