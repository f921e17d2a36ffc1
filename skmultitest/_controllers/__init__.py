"""Controllers: parameters and fitted attributes around a rule."""
