"""The search for a clipped polynomial law. None of it is trusted, since each closed loop is certified afterwards."""
