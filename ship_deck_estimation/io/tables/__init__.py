"""Tables and logs in text."""
