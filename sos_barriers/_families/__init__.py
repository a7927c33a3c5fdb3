"""What each family of barriers gives to certificates and to the search, and the base of its controllers."""
