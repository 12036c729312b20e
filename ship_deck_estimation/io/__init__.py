"""Everything that parses, and nothing that estimates."""
