"""What the components of an ensemble share: their base class, their settings, and what training found out."""
