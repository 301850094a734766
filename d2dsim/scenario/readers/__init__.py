"""Users' files to plain data: encodings, TOML and tables."""
