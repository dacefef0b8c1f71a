"""Jobs made of several analyses."""
