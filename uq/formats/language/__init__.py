"""Reading text: TOML documents and expressions, both with their source positions."""
