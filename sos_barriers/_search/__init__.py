"""`verify` and `synthesize`: one search, which shares its time among the families of barriers."""
