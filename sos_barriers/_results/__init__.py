"""What users hold: certificates, and how they are loaded."""
