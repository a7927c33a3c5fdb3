"""What the user wrote, in exact form: noise, sets, formulas, systems and specifications. Trusted."""
