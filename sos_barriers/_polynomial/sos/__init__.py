"""From conditions to a conic program, and from its answer to exact witnesses."""
